//! The modules import each other only in the order of the table on the crate's front page.

use std::fs;
use std::path::Path;

fn sources(path: &Path) -> Vec<String> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![fs::read_to_string(path.with_extension("rs")).unwrap()],
    }
}

#[test]
fn imports_go_one_way() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let front = fs::read_to_string(folder.join("lib.rs")).unwrap();
    let rows = front.lines().filter(|line| line.starts_with("//! | `"));
    let order: Vec<_> = rows.flat_map(|row| row.split('`').skip(1).step_by(2)).collect();
    assert_eq!(order.len(), front.matches("mod ").count(), "every module is in the table");
    for (place, module) in order.iter().enumerate() {
        for source in sources(&folder.join(module)) {
            let later = order[place + 1..].iter().find(|other| source.contains(&format!("crate::{other}::")));
            assert_eq!(later, None, "`{module}` imports a later module");
        }
    }
}
