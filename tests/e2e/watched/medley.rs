//! The random programs of `tests/medley`, which are all correct.

use super::{PROFILES, build};
use crate::{WORKSPACE, command, json, run, verdicts};

#[test]
#[ignore = "builds with cargo"]
fn random_programs_in_safe_rust_do_not_fail() {
    for profile in PROFILES {
        let medley = build(WORKSPACE.as_ref(), "--package medley", profile).join("medley");
        // The rarest stations get a run of their own.
        for (seeds, stations) in [("0..1000", ""), ("0..100", "courier"), ("0..200", "std_output")] {
            let outcome =
                run(command(&medley, "format=json hang_after=300").arg(seeds).args(stations.split_terminator(' ')));
            let report = json(&outcome.stderr);
            let failures = Vec::from_iter(verdicts(&report).into_iter().filter(|it| !it.starts_with("suspected")));
            assert_eq!((outcome.code, failures), (Some(0), vec![]), "{profile:?} {stations}: {report:#}");
            assert!(report["summary"]["watched"]["threads"].as_u64() > Some(200), "{report:#}");
        }
    }
}
