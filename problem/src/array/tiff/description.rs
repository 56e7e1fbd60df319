//! What ImageJ, OME and tifffile write into a description about the axes of a stack.

use serde_json::Value;

/// What a description makes of the pages.
pub struct Stacking {
    pub pages: usize,
    pub shape: Vec<usize>,
}

/// `listed` pages have a directory. A description that does not fit them is left over from another image, and says nothing.
pub fn stacking(description: &str, listed: usize, page: [usize; 2]) -> Result<Option<Stacking>, String> {
    let shape = if description.starts_with("ImageJ=") {
        Some([of_imagej(description)?, page.to_vec()].concat())
    } else if description.contains("<OME") {
        check_ome(description).map(|()| None)?
    } else {
        of_tifffile(description, listed, page)?
    };
    let Some((pages, mut shape)) = shape.and_then(|shape| Some((pages_in(&shape, page)?, shape))) else {
        return Ok(None);
    };
    if shape.len() > 3 {
        shape.retain(|&len| len > 1);
    }
    if shape.len() > 3 {
        return Err(hyperstack(&shape));
    }
    Ok((!shape.is_empty()).then_some(Stacking { pages, shape }))
}

/// If the shape ends in that of a page, but for axes of one point.
fn pages_in(shape: &[usize], page: [usize; 2]) -> Option<usize> {
    let long = |shape: &[usize]| shape.iter().copied().filter(|&len| len != 1).collect::<Vec<_>>();
    let pages =
        long(shape).strip_suffix(&long(&page)[..])?.iter().try_fold(1usize, |pages, &len| pages.checked_mul(len));
    pages.filter(|&pages| pages > 0)
}

fn hyperstack(shape: &[usize]) -> String {
    format!("it is a hyperstack of shape {shape:?}; save one channel and one time")
}

fn check_channels(channels: usize) -> Result<(), String> {
    match channels {
        ..=1 => Ok(()),
        _ => Err(format!(
            "it has {channels} channels; save one channel, or if they are slices, say so: in tifffile, with the axes \"ZYX\""
        )),
    }
}

/// The axes before those of a page.
fn of_imagej(description: &str) -> Result<Vec<usize>, String> {
    let count = |key: &str| description.lines().find_map(|line| line.strip_prefix(key)?.trim().parse().ok());
    check_channels(count("channels=").unwrap_or(1))?;
    let mut stack: Vec<_> = ["frames=", "slices="].into_iter().filter_map(count).filter(|&len| len > 1).collect();
    stack.extend(count("images=").filter(|&len| len > 1 && stack.is_empty()));
    Ok(stack)
}

/// Its pages are in order once it has only one axis of them.
fn check_ome(description: &str) -> Result<(), String> {
    let sizes = |key: &'static str| {
        description.split(key).skip(1).filter_map(|rest| rest.split(['"', '\'']).nth(1)?.parse::<usize>().ok())
    };
    let [channels, times, depth] = [" SizeC=", " SizeT=", " SizeZ="].map(|key| sizes(key).next().unwrap_or(1));
    check_channels(channels)?;
    match sizes(" SizeZ=").count() {
        images @ 2.. if depth.max(times) > 1 => Err(format!("it holds {images} separate stacks; save one of them")),
        _ if times.min(depth) > 1 => Err(hyperstack(&[times, depth])),
        _ => Ok(()),
    }
}

fn of_tifffile(description: &str, listed: usize, page: [usize; 2]) -> Result<Option<Vec<usize>>, String> {
    let facts: Value = serde_json::from_str(description).unwrap_or_default();
    let Ok(shape) = serde_json::from_value::<Vec<usize>>(facts["shape"].clone()) else { return Ok(None) };
    let Some(pages) = pages_in(&shape, page) else { return Ok(None) };
    // Pages that were appended one at a time, or in blocks, each describe only their own.
    if listed.is_multiple_of(pages) {
        let axes = facts["axes"].as_str().unwrap_or_default().chars().zip(&shape);
        axes.filter(|(axis, _)| "CS".contains(*axis)).try_for_each(|(_, &len)| check_channels(len))?;
    }
    Ok((pages == listed || (listed == 1 && facts["truncated"] == true)).then_some(shape))
}
