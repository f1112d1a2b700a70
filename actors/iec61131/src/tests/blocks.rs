use super::*;

/// Has `block` scanned every 100 ms with each character of `input` for its `IN`, and gives its `Q` likewise.
fn response(block: &str, input: &str) -> String {
    let mut rig = Rig::with("", &format!("b : {block};"), "b(PT := T#300ms);");
    let state =
        |(scan, state): (u64, char)| rig.set("b.IN", &state.to_string()).scan_at(100 * scan).show("b.Q") == "TRUE";
    (0..).zip(input.chars()).map(state).map(|is_on| if is_on { '1' } else { '0' }).collect()
}

#[test]
fn timers_follow_their_diagrams() {
    let input = "0110111110000101000011111";
    assert_eq!(response("TON", input), "0000000110000000000000011");
    assert_eq!(response("TOF", input), "0111111111110111111011111");
    assert_eq!(response("TP", input), "0111000000000111000011100");
}

#[test]
fn a_delay_that_has_run_out_is_not_undone_by_a_longer_preset() {
    let mut rig = Rig::with("", "b : TON_LTIME := (IN := TRUE, PT := T#5s);", "b();");
    assert_eq!(rig.scan_at(0).scan_at(5000).set("b.PT", "1m").scan_at(6000).show("b.Q b.ET"), "TRUE T#5s");
}

#[test]
fn a_pid_leaves_a_limit_that_has_moved_as_soon_as_its_error_turns() {
    let mut rig =
        Rig::with("", "c : PID := (AUTO := TRUE, SP := 1, KP := -1, TR := 1, XMIN := 0, XMAX := 100);", "c();");
    assert_eq!(rig.scan_at(0).scan_at(500_000).set("c.XMAX", "40").scan_at(501_000).show("c.XOUT"), "40.0");
    assert_eq!(rig.set("c.PV", "2").scan_at(502_000).show("c.XOUT"), "37.0");
}

#[test]
fn a_pid_holds_its_output_while_its_input_is_no_number() {
    let mut rig = Rig::with("", "c : PID := (AUTO := TRUE, KP := 2, TR := 1); x : REAL := 4;", "c(PV := SQRT(x));");
    assert_eq!(rig.scan_at(0).set("x", "-1").scan_at(1000).show("c.XOUT"), "4.0");
    assert_eq!(rig.set("x", "9").scan_at(2000).scan_at(3000).show("c.XOUT"), "12.0");
}

#[test]
fn a_timer_has_its_preset_however_that_is_given() {
    let body = "IF FALSE THEN a.PT := T#1h; END_IF; a(); b[i](PT := T#2s, IN := TRUE, Q => q); c(PT := -T#-3s, IN := TRUE, ET => e, Q => r);";
    let mut rig = Rig::with(
        "",
        "a, c : TON := (IN := TRUE, PT := T#1s); b : ARRAY[0..1] OF TON; i : INT; q, r : BOOL; e : TIME;",
        body,
    );
    assert_eq!(rig.scan_at(0).scan_at(2000).show("a.PT a.Q b[0].PT q c.PT e r"), "T#1s TRUE T#2s TRUE T#3s T#2s FALSE");
}

#[test]
fn edges_and_latches() {
    let mut rig =
        Rig::with("", "a, b : BOOL; up : R_TRIG; down : F_TRIG; s : SR; r : RS;", "up(a); down(a); s(a, b); r(a, b);");
    for (a, b, expected) in
        [("0", "0", "0000"), ("1", "0", "1011"), ("1", "1", "0010"), ("0", "0", "0110"), ("0", "1", "0000")]
    {
        let shown = rig.set("a", a).set("b", b).scan_at(0).show("up.Q down.Q s.Q1 r.Q1");
        assert_eq!(shown.replace("TRUE", "1").replace("FALSE", "0").replace(' ', ""), expected);
    }
}

#[test]
fn counters_count_edges_and_stop_at_the_ends_of_their_type() {
    let body = "x := NOT x; up(CU := x, PV := 2); down(CD := x, LD := %S13, PV := -32767); both(CU := x, CD := x);";
    let mut rig = Rig::with("", "x : BOOL; up : CTU; down : CTD; both : CTUD_DINT;", body);
    assert_eq!(rig.scan_at(0).scan_at(0).show("up.CV up.Q down.CV"), "1 FALSE -32767");
    assert_eq!(rig.scan_at(0).scan_at(0).scan_at(0).show("up.CV up.Q down.CV down.Q both.CV"), "3 TRUE -32768 TRUE 0");
    assert_eq!(rig.set("up.R", "1").scan_at(0).show("up.CV"), "0");
}

#[test]
fn a_pid_starts_from_its_manual_output_and_does_not_wind_up() {
    let mut rig =
        Rig::with("", "c : PID := (PV := 4, SP := 5, X0 := 30, KP := -2, TR := 10, XMIN := 0, XMAX := 31);", "c();");
    assert_eq!(rig.scan_at(0).show("c.XOUT"), "30.0");
    assert_eq!(rig.set("c.AUTO", "1").scan_at(1000).show("c.XOUT"), "30.2");
    assert_eq!(rig.scan_at(1_000_000).show("c.XOUT"), "31.0");
    assert_eq!(rig.set("c.PV", "6").scan_at(1_001_000).show("c.XOUT"), "26.8");
    assert_eq!(rig.set("c.TD", "0.5").set("c.PV", "7").scan_at(1_002_000).show("c.XOUT"), "23.4");
}

#[test]
fn a_date_is_split() {
    let body =
        "SPLIT_DT(IN := DT#1969-07-20-20:17:40.5, YEAR => y, MONTH => m, DAY => d, SECOND => s, MILLISECOND => ms);";
    assert_eq!(Rig::with("", "y, m, d, s, ms : INT;", body).scan_at(0).show("y m d s ms"), "1969 7 20 40 500");
}
