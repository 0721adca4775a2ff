//! Finds mbusd's command line in a systemd unit or a shell script, with its variables filled in.

use std::collections::HashMap;
use std::path::Path;

use crate::document::{self, MAX_FILE_SIZE, Place, read_text};

pub struct Script<'a> {
    file: &'a Path,
    /// Of a template unit.
    instance: Option<&'a str>,
    variables: HashMap<String, String>,
}

impl<'a> Script<'a> {
    pub fn new(file: &'a Path, instance: Option<&'a str>) -> Self {
        let in_its_name = file.file_stem().and_then(|stem| Some(stem.to_str()?.split_once('@')?.1));
        Self { file, instance: instance.or(in_its_name).filter(|name| !name.is_empty()), variables: HashMap::new() }
    }

    /// The words that follow mbusd's name, and where they stand. `None` if the text is no unit and has no such line.
    pub fn command_in(mut self, text: &str) -> document::Result<Option<(Vec<String>, Place)>> {
        let whole = Place::whole(self.file.display());
        let is_a_unit = text.lines().any(|line| line.trim() == "[Service]" || line.trim().starts_with("ExecStart"));
        let mut commands = Vec::new();
        for (number, line) in joined_lines(text) {
            let place = whole.at_line(number);
            match line.split_once('=').map(|(key, value)| (key.trim(), value.trim())).filter(|_| is_a_unit) {
                // An override empties the list first.
                Some(("ExecStart", "")) => commands.clear(),
                Some(("ExecStart", command)) => commands.extend(arguments(command).map(|words| (words, place))),
                Some(("Environment", assignments)) => self.assign(&shlex::split(assignments).unwrap_or_default()),
                Some(("EnvironmentFile", file)) => self.assign_from(file, &place)?,
                _ if is_a_unit => {}
                _ => {
                    self.assign(&shlex::split(&line).unwrap_or_default());
                    commands.extend(
                        arguments(&line)
                            .filter(|words| !words.is_empty() || !line.contains('='))
                            .map(|words| (words, place)),
                    );
                }
            }
        }
        match &commands[..] {
            [] if is_a_unit => Err(whole.error("has no ExecStart that runs mbusd; if it runs a script, import that")),
            [] => Ok(None),
            [(words, place)] => Ok(Some((self.filled_in(words, is_a_unit, place)?, place.clone()))),
            [_, (_, second), ..] => {
                Err(second.error("starts mbusd a second time; import each command from a file of its own"))
            }
        }
    }

    fn assign(&mut self, words: &[String]) {
        let assignments = words.iter().filter_map(|word| word.split_once('='));
        self.variables.extend(assignments.map(|(name, value)| (name.to_owned(), value.to_owned())));
    }

    /// If the file is not there, its variables are missed where they are used.
    fn assign_from(&mut self, file: &str, place: &Place) -> document::Result<()> {
        let file = self.with_instance(file.trim_start_matches('-'), place)?;
        for (_, line) in joined_lines(&read_text(file.as_ref()).unwrap_or_default()) {
            self.assign(&[shlex::split(&line).unwrap_or_default().join(" ")]);
        }
        Ok(())
    }

    fn filled_in(&self, words: &[String], is_a_unit: bool, place: &Place) -> document::Result<Vec<String>> {
        let (mut filled, mut size) = (Vec::new(), 0);
        for word in words {
            let text = self.with_variables(word, place)?;
            let text = if is_a_unit { self.with_instance(&text, place)? } else { text };
            size += text.len();
            if size > MAX_FILE_SIZE {
                return Err(too_long(place));
            }
            match word.starts_with('$') {
                true => filled.extend(text.split_whitespace().map(str::to_owned)),
                false => filled.push(text),
            }
        }
        Ok(filled)
    }

    fn with_variables(&self, word: &str, place: &Place) -> document::Result<String> {
        let mut parts = word.split('$');
        let mut text = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let bare =
                || part.split_at(part.find(|c: char| !c.is_ascii_alphanumeric() && c != '_').unwrap_or(part.len()));
            let (name, rest) = part.strip_prefix('{').and_then(|part| part.split_once('}')).unwrap_or_else(bare);
            let unknown = || place.error(format!("the value of ${name} is not known here; write it in its place"));
            text.extend([self.variables.get(name).ok_or_else(unknown)?, rest]);
            if text.len() > MAX_FILE_SIZE {
                return Err(too_long(place));
            }
        }
        Ok(text)
    }

    fn with_instance(&self, text: &str, place: &Place) -> document::Result<String> {
        match self.instance {
            Some(instance) => Ok(text.replace("%i", instance).replace("%I", &unescaped(instance))),
            None if text.contains("%i") || text.contains("%I") => {
                Err(place.error("is of a template unit; say which one runs, as in --instance ttyUSB0"))
            }
            None => Ok(text.to_owned()),
        }
    }
}

fn too_long(place: &Place) -> document::Error {
    place.error("is too long with its variables filled in; check that this is the right file")
}

/// Those that are no comments, each with its number. A backslash at the end of one continues it.
fn joined_lines(text: &str) -> Vec<(usize, String)> {
    let (mut lines, mut is_continued): (Vec<(usize, String)>, _) = (Vec::new(), false);
    for (number, line) in (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.starts_with(['#', ';'])) {
        let bare = line.trim_end_matches('\\');
        match lines.last_mut().filter(|_| is_continued) {
            Some((_, start)) => start.extend([" ", bare]),
            None => lines.push((number, bare.to_owned())),
        }
        is_continued = line.ends_with('\\');
    }
    lines
}

/// If the line runs mbusd, or is only its options: the words up to the end of that command.
fn arguments(line: &str) -> Option<Vec<String>> {
    let words = shlex::split(line)?;
    let is_an_option = |word: &String| word.starts_with(['-', '$']);
    let runs_mbusd = |&at: &usize| {
        let name = words[at].rsplit('/').next().unwrap_or_default().trim_start_matches(['-', '@', '+', '!']);
        name == "mbusd" && words.get(at + 1).map_or(at == 0, is_an_option)
    };
    let start = match (0..words.len()).rfind(runs_mbusd) {
        Some(at) => at + 1,
        None if line.starts_with('-') && !line.starts_with("-/") => 0,
        // As in `sh -c "mbusd -d"`.
        None => {
            return words
                .iter()
                .filter(|word| word.len() < line.len() && word.contains("mbusd -"))
                .find_map(|word| arguments(word));
        }
    };
    let ends_it =
        |word: &String| word.starts_with(['&', '|', ';', '>', '<']) || word.starts_with("2>") || word.starts_with("1>");
    let mut arguments: Vec<String> = words[start..].iter().take_while(|word| !ends_it(word)).cloned().collect();
    if let Some(last) = arguments.last_mut() {
        last.truncate(last.trim_end_matches(['&', ';']).len());
    }
    Some(arguments)
}

/// The path that systemd makes of an instance's name.
pub fn unescaped(instance: &str) -> String {
    instance.replace('-', "/").replace("\\x2d", "-")
}
