//! The sides of a voxel, as ImageJ, OME, tifffile and the resolution tags state them.

use serde_json::Value;

/// Across the pages, the rows and the columns, in one unit.
pub type Sides = [Option<f64>; 3];

/// The lengths of units in micrometres, by the names that are found in files.
const UNITS: [(&[&str], f64); 7] = [
    (&["pm"], 1e-6),
    (&["Å", "\\u00C5", "\\u212B", "angstrom"], 1e-4),
    (&["nm"], 1e-3),
    (&["µm", "μm", "um", "\\u00B5m", "&#181;m", "\u{fffd}m", "micron", "microns"], 1.0),
    (&["mm"], 1e3),
    (&["cm"], 1e4),
    (&["m", "meter"], 1e6),
];

/// `resolution` has the rows and the columns in a unit of length. Square pixels of no stated size say nothing.
pub fn sides(description: &str, resolution: [Option<f64>; 2]) -> Result<Sides, String> {
    let [height, width] = resolution.map(|count| count.map(f64::recip));
    let is_imagej = description.starts_with("ImageJ=");
    let (sides, units) = if description.contains(" PhysicalSize") {
        let attribute = |key: String| description.split(&key).nth(1)?.split(['"', '\'']).nth(1);
        let side = |axis| attribute(format!(" PhysicalSize{axis}="))?.parse().ok();
        let unit = |axis| attribute(format!(" PhysicalSize{axis}Unit=")).unwrap_or("µm");
        (["Z", "Y", "X"].map(side), ["Z", "Y", "X"].map(unit))
    } else if is_imagej {
        let line = |key: &str| description.lines().find_map(|line| line.strip_prefix(key)).map(str::trim);
        let units = ["zunit=", "yunit=", "unit="].map(|key| line(key).or(line("unit=")).unwrap_or_default());
        ([line("spacing=").and_then(|depth| depth.parse().ok()), height.or(Some(1.0)), width.or(Some(1.0))], units)
    } else {
        let facts: Value = serde_json::from_str(description).unwrap_or_default();
        ([facts["spacing"].as_f64(), height, width], [""; 3])
    };
    // A stack that was scanned downwards has a negative step.
    let sides: Sides = sides.map(|side| side.map(f64::abs).filter(|side| side.is_normal()));
    if sides[0].is_none() && sides[1] == sides[2] && (sides[2] == Some(1.0) || !is_imagej) {
        return Ok([None; 3]);
    }
    let length = |unit: &str| UNITS.iter().find(|(names, _)| names.contains(&unit)).map(|(_, length)| length);
    let mut converted = sides;
    for (side, unit) in converted.iter_mut().zip(units).filter(|(_, unit)| *unit != units[2]) {
        let Some(side) = side else { continue };
        let unknown = || format!("its voxels have sides in `{unit}` and in `{}`", units[2]);
        *side *= length(unit).zip(length(units[2])).map(|(own, common)| own / common).ok_or_else(unknown)?;
    }
    Ok(converted)
}
