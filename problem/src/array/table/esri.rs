//! The header of an ESRI grid in ASCII.

use super::Line;
use super::fields::Marks;

pub struct Esri {
    shape: [f64; 2],
    pub no_data: f64,
}

impl Esri {
    /// That among the lines above a table, if they count its rows and its columns.
    pub fn of<'t>(headings: impl Iterator<Item = Line<'t>> + Clone) -> Result<Option<Self>, String> {
        let value = |key: &str| {
            let found = headings.clone().find_map(|(number, line)| {
                let (word, value) = line.trim().split_once(char::is_whitespace)?;
                word.eq_ignore_ascii_case(key).then_some((number, value.trim()))
            });
            let number =
                |(line, value)| Marks::default().number(value).map_err(|fault| format!("line {line}: {fault}"));
            found.map(number).transpose()
        };
        let (Some(rows), Some(columns)) = (value("nrows")?, value("ncols")?) else { return Ok(None) };
        // The format's default.
        Ok(Some(Self { shape: [rows, columns], no_data: value("nodata_value")?.unwrap_or(-9999.0) }))
    }

    pub fn check(&self, found @ [rows, columns]: [usize; 2]) -> Result<(), String> {
        let [nrows, ncols] = self.shape;
        match found.map(|len| len as f64) == self.shape {
            true => Ok(()),
            false => {
                Err(format!("its header promises {nrows} lines of {ncols} values, but it has {rows} of {columns}"))
            }
        }
    }
}
