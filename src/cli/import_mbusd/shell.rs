//! As much of a shell's syntax as it takes to find one command and its words.

const ONLY_NAME_IT: [&str; 8] = ["echo", "printf", "logger", "killall", "pkill", "pgrep", "pidof", "systemctl"];

/// The lines that are no comments, each with its number. A backslash at the end of one continues it.
pub fn joined_lines(text: &str) -> Vec<(usize, String)> {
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

/// The words of each command on a line, without its redirections.
pub fn commands(line: &str) -> Vec<Vec<String>> {
    let (mut texts, mut quote, mut previous) = (vec![String::new()], None, ' ');
    for c in line.chars() {
        match (quote, c) {
            _ if previous == '\\' => {}
            (None, '#') if previous.is_whitespace() => break,
            (None, '&') if previous == '>' => {}
            (None, '"' | '\'') => quote = Some(c),
            (Some(opening), _) if c == opening => quote = None,
            (None, ';' | '&' | '|' | '(' | ')') => {
                texts.push(String::new());
                previous = ' ';
                continue;
            }
            _ => {}
        }
        previous = c;
        texts.last_mut().into_iter().for_each(|text| text.push(c));
    }
    texts.iter().map(|text| without_redirections(shlex::split(text).unwrap_or_default())).collect()
}

fn without_redirections(mut words: Vec<String>) -> Vec<String> {
    let mut is_a_target = false;
    words.retain(|word| {
        let redirects = word.trim_start_matches(['1', '2']).starts_with(['>', '<']);
        !std::mem::replace(&mut is_a_target, redirects && word.ends_with(['>', '<'])) && !redirects
    });
    words
}

/// If the command runs mbusd, or is only its options: those options.
pub fn options_of_mbusd(words: &[String]) -> Option<&[String]> {
    if words.iter().take(2).any(|word| ONLY_NAME_IT.contains(&word.as_str())) {
        return None;
    }
    let is_an_option =
        |word: &String| word.starts_with(['-', '$']) && !word.starts_with("--") && !word.starts_with("-/");
    let options_after = |at: usize| {
        let name = words[at].rsplit('/').next()?.trim_start_matches(['-', '@', '+', '!']);
        let rest = Some(&words[at + 1..]).filter(|_| name == "mbusd" && !words[at].contains('='))?;
        match rest.iter().position(|word| word == "--") {
            // As start-stop-daemon has it.
            Some(dashes) => Some(&rest[dashes + 1..]),
            None => rest.first().map_or(at == 0, is_an_option).then_some(rest),
        }
    };
    // As in `-L /var/log/mbusd`. These are the options that take a path.
    let is_a_value = |at: usize| {
        words[..at].last().is_some_and(|before| {
            is_an_option(before) && before.starts_with('-') && before.ends_with(['L', 'c', 'p', 'y', 'Y'])
        })
    };
    let is_only_options = words.first().is_some_and(|first| first.starts_with('-') && is_an_option(first));
    (0..words.len()).rev().filter(|&at| !is_a_value(at)).find_map(options_after).or(is_only_options.then_some(words))
}

/// The script in `sh -c SCRIPT`.
pub fn inner_script(words: &[String]) -> Option<&str> {
    let at =
        words.iter().position(|word| ["sh", "bash", "dash"].contains(&word.rsplit('/').next().unwrap_or_default()))?;
    words[at..].windows(2).find(|pair| pair[0].starts_with('-') && pair[0].ends_with('c')).map(|pair| &*pair[1])
}
