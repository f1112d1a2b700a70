use super::*;

/// Scans every 100 ms. Each mark of `input` is the state of `go`, and each of the answer that of `output`.
fn trace(rig: &mut Rig, input: &str, output: &str) -> String {
    let scan = |(number, mark): (u64, char)| {
        rig.set("go", &(mark == '#').to_string()).scan_at(number * 100);
        if rig.show(output) == "TRUE" { '#' } else { '.' }
    };
    (0..).zip(input.chars()).map(scan).collect()
}

fn active(rig: &Rig) -> String {
    let steps = rig.program.steps().filter(|step| rig.machine.show(&step.is_active) == "TRUE");
    Vec::from_iter(steps.map(|step| step.path.replace("main.", ""))).join(" ")
}

#[test]
fn each_qualifier_follows_a_long_step_and_a_short_one() {
    // `stop` resets the action 800 ms after the step has ended.
    const INPUT: &str = ".#####...........##...........";
    for (qualifier, expected) in [
        ("N", /*       */ ".#####...........##..........."),
        ("", /*        */ ".#####...........##..........."),
        ("S", /*       */ ".#############...##########..."),
        ("P", /*       */ ".#...............#............"),
        ("P1", /*      */ ".#...............#............"),
        ("P0", /*      */ "......#............#.........."),
        ("L, T#300ms", /* */ ".###.............##..........."),
        ("D, T#300ms", /* */ "....##........................"),
        ("SD, T#300ms", /**/ "....##########......#######..."),
        ("DS, T#300ms", /**/ "....##########................"),
        ("SL, T#300ms", /**/ ".###.............###.........."),
    ] {
        let chart = |action| {
            format!(
                "INITIAL_STEP stop: {action}(R); END_STEP STEP on: {action}({qualifier}); END_STEP STEP off: END_STEP
                TRANSITION FROM stop TO on := go; END_TRANSITION
                TRANSITION FROM on TO off := NOT go; END_TRANSITION
                TRANSITION FROM off TO stop := off.T >= T#800ms; END_TRANSITION
                ACTION body: runs := runs + 1; END_ACTION"
            )
        };
        let [mut variable, mut body] = ["q", "body"].map(|it| Rig::with("", "go, q : BOOL; runs : INT;", &chart(it)));
        assert_eq!(trace(&mut variable, INPUT, "q"), expected, "{qualifier}");
        trace(&mut body, INPUT, "q");
        assert_eq!(body.show("runs"), expected.matches('#').count().to_string(), "{qualifier}");
    }
}

#[test]
fn one_alternative_is_taken_and_parallel_branches_wait_for_each_other() {
    let chart = "INITIAL_STEP start: END_STEP STEP other: END_STEP STEP left: END_STEP STEP right: END_STEP
        STEP ready: END_STEP STEP done: END_STEP
        TRANSITION FROM start TO (left, right) := TRUE; END_TRANSITION
        TRANSITION FROM start TO other := TRUE; END_TRANSITION
        TRANSITION FROM right TO ready := right.T >= T#200ms; END_TRANSITION
        TRANSITION join FROM (left, ready) TO done := TRUE; END_TRANSITION
        TRANSITION FROM done TO done := done.T >= T#200ms; END_TRANSITION";
    let mut rig = Rig::with("", "", chart);
    let steps = Vec::from_iter((0..6).map(|number| active(rig.scan_at(number * 100))));
    assert_eq!(steps, ["start", "left right", "left right", "left ready", "done", "done"]);
    assert_eq!(rig.show("left.T right.T done.T"), "T#300ms T#200ms T#100ms");
    assert_eq!(rig.scan_at(600).show("done.X done.T"), "TRUE T#0s");
}

#[test]
fn each_instance_of_a_block_has_a_chart_of_its_own() {
    let block = "FUNCTION_BLOCK valve VAR_INPUT open : BOOL; END_VAR
        INITIAL_STEP shut: END_STEP STEP opened: END_STEP
        TRANSITION FROM shut TO opened := open; END_TRANSITION END_FUNCTION_BLOCK";
    let mut rig = Rig::with(block, "valves : ARRAY[1..2] OF valve;", "valves[1](); valves[2](open := TRUE);");
    assert_eq!(active(rig.scan_at(0).scan_at(1)), "valves[1].shut valves[2].opened");
}

#[test]
fn a_wrong_chart_is_named() {
    for (chart, words) in [
        ("STEP a: END_STEP", "no initial step"),
        ("INITIAL_STEP a: END_STEP TRANSITION FROM a TO b := q; END_TRANSITION", "no step `b`"),
        ("INITIAL_STEP a: END_STEP STEP A: END_STEP", "declared twice"),
        ("INITIAL_STEP a: q(X); END_STEP", "`X` is no qualifier"),
        ("INITIAL_STEP a: q(L); END_STEP", "needs a time"),
        ("INITIAL_STEP a: nothing(N); END_STEP", "nothing"),
        ("INITIAL_STEP a: END_STEP TRANSITION FROM a TO a := 5; END_TRANSITION", "expected BOOL"),
        ("INITIAL_STEP a: b(); END_STEP ACTION b: a.X := FALSE; END_ACTION", "cannot be written"),
        ("INITIAL_STEP a: b(); END_STEP ACTION b: b(); END_ACTION", "calls itself"),
    ] {
        expect(&format!("PROGRAM p VAR q : BOOL; END_VAR {chart} END_PROGRAM"), words);
    }
}
