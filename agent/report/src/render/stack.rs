//! A call stack, without the frames that are not the user's.

use foresee_trace::{Frame, Site};

use super::naming::count;
use crate::frames::{dependencies, dependency, is_folded};
use crate::model::Party;

/// One line for each of the user's frames, and one for each run of others between them.
///
/// The innermost frame outside std is shown even if it is a dependency's, since that is where the access is.
pub(super) fn lines(party: &Party) -> Vec<String> {
    let outside = party.stack.iter().position(|frame| !is_folded(frame)).unwrap_or(party.stack.len());
    let Some((innermost, rest)) = party.stack[outside..].split_first() else { return Vec::new() };
    let is_hidden = |frame: &Frame| is_folded(frame) || !party.shows_dependencies && dependency(frame).is_some();
    let runs = rest.chunk_by(|a, b| is_hidden(a) && is_hidden(b));
    [shown(innermost)]
        .into_iter()
        .chain(runs.map(|run| if is_hidden(&run[0]) { folded(run) } else { shown(&run[0]) }))
        .collect()
}

fn shown(frame: &Frame) -> String {
    let Some(site) = &frame.site else { return frame.function.clone() };
    let here = std::env::current_dir().unwrap_or_default();
    let in_package = dependency(frame).and_then(|package| Some(&site.file[site.file.find(package)?..]));
    let file = in_package.or_else(|| std::path::Path::new(&site.file).strip_prefix(&here).ok()?.to_str());
    format!("{} at {}", frame.function, Site { file: file.unwrap_or(&site.file).into(), ..site.clone() })
}

fn folded(frames: &[Frame]) -> String {
    let (length, packages) = (count(frames.len() as u64, "frame"), dependencies(frames).join(", "));
    match (packages.is_empty(), frames.iter().any(is_folded)) {
        (true, _) => format!("… {length} in std and Foresee"),
        (false, true) => format!("… {length} in {packages} and std"),
        (false, false) => format!("… {length} in {packages}"),
    }
}
