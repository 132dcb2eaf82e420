#[foresee::instrument]
struct Wrong;

#[foresee::instrument(all)]
fn with_arguments() {}

#[foresee::instrument]
const fn constant() {}

#[foresee::test(runs = 0)]
fn no_runs() {}

#[foresee::test(expect_deadlock)]
fn unknown_argument() {}

#[foresee::test]
async fn asynchronous() {}

#[foresee::main(colour = true)]
fn main() {}
