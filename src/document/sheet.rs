//! A CSV file as a spreadsheet saves it, read into the same nodes as a list of TOML tables.

use super::{Node, Place, Result, Value};

const DELIMITERS: [u8; 3] = *b",;\t";
/// How many rows of title may stand above the header.
const MAX_TITLE_ROWS: usize = 50;

/// The columns of interest. The header is the first row that has all the `required` ones.
pub struct Columns {
    pub required: &'static [&'static str],
    pub optional: &'static [&'static str],
    /// Those that hold numbers, in any country's notation.
    pub numeric: &'static [&'static str],
    /// Words in a heading that suggest a column, and that column.
    pub lookalikes: &'static [(&'static str, &'static str)],
}

/// A row's number as a spreadsheet shows it, and its cells.
type Row = (usize, Vec<String>);

impl Columns {
    /// One table for each row below the header, without empty cells and other columns.
    pub fn read(&self, text: &str, file: Place) -> Result<Vec<Node>> {
        let is_header = |(_, cells): &Row| {
            self.required.iter().all(|name| cells.iter().any(|cell| cell.eq_ignore_ascii_case(name)))
        };
        let found = DELIMITERS.into_iter().find_map(|delimiter| {
            let mut rows = rows(text, delimiter);
            Some((rows.by_ref().take(MAX_TITLE_ROWS).find(is_header)?, rows))
        });
        let all = [self.required, self.optional].concat();
        let ((number, header), rows) = found.ok_or_else(|| {
            file.error(format!("has no header row; begin it with the column names {}", all.join(", ")))
        })?;
        let positions = positions(&header, &all, self.lookalikes, &file.at_row(number))?;
        // In a column of notes, `#` may as well begin a remark on a row that counts.
        let first_column_counts = positions.iter().any(|&(_, at)| at == 0);
        let is_comment = |cells: &[String]| {
            first_column_counts && cells.first().is_some_and(|cell| cell.starts_with('#') && !is_formula_error(cell))
        };
        let tables = rows.filter(|(_, cells)| !is_comment(cells)).map(|(number, cells)| {
            let place = file.at_row(number);
            self.check_shape(&header, &cells, &place)?;
            self.table(&positions, &cells, place)
        });
        tables.filter_map(Result::transpose).collect()
    }

    fn check_shape(&self, header: &[String], cells: &[String], place: &Place) -> Result<()> {
        let follows_a_number = |at: usize| at > 0 && self.numeric.contains(&header[at - 1].to_lowercase().as_str());
        let is_spill = |(at, cell): (usize, &String)| match header.get(at) {
            Some(heading) => heading.is_empty() && follows_a_number(at) && cell.parse::<u64>().is_ok(),
            None => !cell.is_empty(),
        };
        if cells.iter().enumerate().any(is_spill) {
            return Err(
                place.error("has more cells than the header; put quotes around a cell that holds the separator")
            );
        }
        // An unclosed quote would swallow the rows below it without a word.
        if cells.iter().any(|cell| cell.lines().skip(1).any(looks_like_a_row)) {
            return Err(place.error("has a quote that is not closed; close or remove it"));
        }
        Ok(())
    }

    /// `None` if the row has nothing in any column of interest.
    fn table(&self, positions: &[(&str, usize)], cells: &[String], place: Place) -> Result<Option<Node>> {
        let filled =
            positions.iter().filter_map(|&(name, at)| Some((name, cells.get(at).filter(|cell| !cell.is_empty())?)));
        let entries = filled.map(|(name, cell)| Ok((name.to_owned(), self.cell(name, cell, place.child(name))?)));
        let entries: Vec<(String, Node)> = entries.collect::<Result<_>>()?;
        match self.required.iter().find(|&column| entries.iter().all(|(name, _)| name != column)) {
            Some(_) if entries.is_empty() => Ok(None),
            Some(column) => Err(place.error(format!("has no {column}; fill in that cell, or remove the row"))),
            None => Ok(Some(Node { value: Value::Table(entries), place })),
        }
    }

    fn cell(&self, column: &str, text: &str, place: Place) -> Result<Node> {
        // An apostrophe is how a spreadsheet is told that a cell is text.
        let text = text.strip_prefix('\'').unwrap_or(text);
        let mut node = Node { value: Value::Untyped(text.to_owned()), place };
        if self.numeric.contains(&column) {
            node.value = Value::Untyped(plain_number(text).map_err(|remedy| node.invalid(remedy))?);
        }
        Ok(node)
    }
}

/// Such as `#REF!`, `#N/A` or `####`, which a spreadsheet saves in place of a number.
fn is_formula_error(cell: &str) -> bool {
    cell.len() > 2
        && cell.chars().all(|c| c.is_uppercase() || "#/0!?".contains(c))
        && (cell.ends_with(['!', '?', '#']) || cell.starts_with("#N"))
}

fn looks_like_a_row(line: &str) -> bool {
    line.starts_with(|c: char| c.is_ascii_digit()) && line.bytes().filter(|byte| DELIMITERS.contains(byte)).count() > 1
}

fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    // Reading text from memory, with rows of any length, has no way to fail.
    reader.into_records().flatten().scan(0, |number, record| {
        let start = record.position().map_or(0, |position| position.byte() as usize);
        let blank_lines_skipped = text.bytes().skip(start).take_while(|&byte| byte == b'\n').count();
        *number += 1 + blank_lines_skipped;
        let clean = |cell: &str| {
            cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\u{200b}' | '\u{feff}')).to_owned()
        };
        Some((*number, record.iter().map(clean).collect()))
    })
}

/// Where each of `names` stands in the header. A near miss is refused: skipping it as an extra
/// column would silently put a default in place of its values.
fn positions(
    header: &[String],
    names: &[&'static str],
    lookalikes: &[(&str, &str)],
    place: &Place,
) -> Result<Vec<(&'static str, usize)>> {
    let mut positions = Vec::new();
    for &name in names {
        let resembles = |cell: &&String| {
            let cell = cell.to_lowercase();
            cell.contains(name)
                || lookalikes.iter().any(|&(word, column)| {
                    column == name && cell.split(|c: char| !c.is_alphabetic()).any(|it| it.starts_with(word))
                })
                || (cell.len() < 10 && strsim::damerau_levenshtein(&cell, name) == 1)
        };
        match (0..header.len()).filter(|&at| header[at].eq_ignore_ascii_case(name)).collect::<Vec<_>>()[..] {
            [at] => positions.push((name, at)),
            [] => {
                if let Some(cell) = header.iter().find(resembles) {
                    return Err(place.error(format!(
                        "is the column \"{cell}\" meant as \"{name}\"? Rename it, or add an empty column \"{name}\""
                    )));
                }
            }
            _ => return Err(place.error(format!("has two columns \"{name}\"; remove or rename one"))),
        }
    }
    Ok(positions)
}

/// A number without grouping and with a decimal point. Other text is left for its reader to refuse.
fn plain_number(text: &str) -> std::result::Result<String, String> {
    if let Some(number) = text.to_lowercase().strip_prefix("0x").and_then(|digits| u32::from_str_radix(digits, 16).ok())
    {
        return Ok(number.to_string());
    }
    let is_mark = |c: char| matches!(c, '.' | ',');
    let is_grouping = |c: char| is_mark(c) || c.is_whitespace() || matches!(c, '\'' | '’');
    let is_grouped = |whole: &str| {
        let mut groups = whole.trim_start_matches(['-', '+']).split(is_grouping);
        let leads = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
        leads && groups.all(|group| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let text = text.replace('−', "-");
    let decimal_mark = text.chars().rfind(|&c| is_mark(c)).filter(|&mark| text.matches(mark).count() == 1);
    let (whole, fraction) = decimal_mark.and_then(|mark| text.rsplit_once(mark)).unwrap_or((&text, ""));
    if decimal_mark.is_some() && !whole.contains(is_grouping) && is_grouped(&text) {
        return Err(format!(
            "that is ambiguous: write {whole}{fraction}, or {whole}.{fraction}0 if the mark is a decimal one"
        ));
    }
    let whole = if is_grouped(whole) { whole.replace(is_grouping, "") } else { whole.to_owned() };
    let is_whole = !whole.is_empty() && fraction.bytes().all(|digit| digit == b'0');
    Ok(if is_whole { whole } else { format!("{whole}.{fraction}") })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_read_in_any_notation_that_is_not_ambiguous() {
        for (written, plain) in [
            ("0,1", "0.1"),
            ("0.001", "0.001"),
            ("-2,50", "-2.50"),
            ("10,00", "10"),
            ("1,00E-03", "1.00E-03"),
            ("1 000", "1000"),
            ("1'000", "1000"),
            ("1.000.000", "1000000"),
            ("1.000,5", "1000.5"),
            ("1,000.00", "1000"),
            ("0x10", "16"),
            ("1 2", "1 2"),
        ] {
            assert_eq!(plain_number(written).as_deref(), Ok(plain));
        }
        for written in ["1,000", "1.000", "-40.001"] {
            assert!(plain_number(written).is_err(), "{written}");
        }
    }
}
