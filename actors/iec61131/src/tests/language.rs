use super::*;

const KNOWN: &str = "i : INT := -7; u : UINT := 65535; z : DINT; r : REAL := 2.5; w : WORD := 16#8001; t : TIME := T#1.5s; \
    s : STRING[8] := 'pump-12'; d : DT := DT#2024-02-29-13:45:30.25; big : ULINT := 18446744073709551615;";

#[test]
fn expressions_have_their_values_and_their_faults() {
    use Fault::*;
    for (kind, expression, value, fault) in [
        ("INT", "1 + 2 * 3 - 8 / 3 MOD 5 + 16#F + 2#1_0", "22", None),
        ("REAL", "-2 ** 2 + r ** 2", "2.25", None),
        ("BOOL", "NOT (i < 0) = FALSE AND 1 < 2 XOR FALSE & TRUE", "TRUE", None),
        ("DINT", "u + i", "65528", None),
        ("UINT", "u + 1", "0", Some(Overflow)),
        ("DINT", "i / z", "-2147483647", Some(DivisionByZero)),
        ("INT", "i / 2 * 10 + i MOD 2", "-31", None),
        ("REAL", "r / 0", "inf", Some(DivisionByZero)),
        ("BOOL", "big > 5 AND IS_VALID(r) AND NOT IS_VALID(SQRT(-r))", "TRUE", Some(Overflow)),
        ("INT", "REAL_TO_INT(r) * 100 + TO_INT(r + 1) * 10 + TRUNC_INT(-r)", "238", None),
        ("INT", "REAL_TO_INT(r * 1E9)", "32767", Some(Overflow)),
        ("REAL", "DWORD_TO_REAL(REAL_TO_DWORD(r) XOR 16#8000_0000) + DWORD_TO_REAL(16#42C8_0000)", "97.5", None),
        ("LWORD", "LREAL_TO_LWORD(2.0)", "4611686018427387904", None),
        ("REAL", "LIMIT(1.0, SQRT(-r), 100.0)", "1.0", Some(Overflow)),
        ("REAL", "SEL(z = 0, 9, 7) / 2 + i * SEL(z = 0, 2.0, 0.5) + 10.0 ** (i + 9) + EXPT(2, i + 9)", "103.5", None),
        ("LREAL", "(i + 8) * 0.1", "0.1", None),
        ("DWORD", "w OR SHL(1, z + 16)", "98305", None),
        ("TIME", "T#1ms * (SEL(z = 0, 20, 10) * 3600)", "T#36s", None),
        ("SINT", "TRUNC(r)", "2", None),
        ("INT", "WORD_TO_INT(w)", "-32767", None),
        ("INT", "UINT_TO_INT(u)", "-1", Some(Overflow)),
        ("WORD", "ROL(w, 1) OR SHL(1, 4) OR SHR(w, 16) OR NOT 16#FFBF", "83", None),
        ("BOOL", "w.15 AND w.%X0 AND NOT w.1 AND i.15", "TRUE", None),
        ("INT", "LIMIT(MN := 0, IN := i, MX := 5) + MAX(1, i, 3) + MIN(i, 0) + ABS(i) + SEL(TRUE, 10, 20)", "23", None),
        ("INT", "MUX(z + 2, 10, 20, 30, 40) + ADD(1, 2, 3)", "36", None),
        ("INT", "MUX(i, 10, 20, 30)", "30", Some(Overflow)),
        ("BOOL", "GT(3, 2, i) AND NOT LT(1, 2, 2)", "TRUE", None),
        ("TIME", "t * 2 + 0.5 * t - T#1d_1h / 25 + -T#1ms", "T#-59m56s251ms", None),
        ("DINT", "TIME_TO_DINT(t) + DT_TO_DINT(d)", "1709215830", None),
        ("TOD", "DT_TO_TOD(d) + T#12h", "TOD#01:45:30.25", None),
        ("TIME", "DT_TO_DATE(d) - D#2023-12-31", "T#60d", None),
        ("DT", "CONCAT_DT(2024, 12, 31, 23, 59, 59, 500) + DINT_TO_TIME(500)", "DT#2025-01-01-00:00:00", None),
        ("USINT", "DAY_OF_WEEK(DT_TO_DATE(d))", "4", None),
        ("INT", "BCD_TO_INT(INT_TO_BCD(1234)) - WORD_TO_INT(INT_TO_BCD(10))", "1218", None),
        ("STRING", "CONCAT(LEFT(s, 4), '$'$20', RIGHT(s, 2), MID(s, 99, 5))", "'pump' 12-12'", None),
        ("STRING", "REPLACE(INSERT(DELETE(s, 1, 5), '_', 4), 'P', 1, 1)", "'Pump_12'", None),
        ("STRING[4]", "s", "'pump'", Some(StringCut)),
        ("STRING", "LEFT(s, i)", "''", Some(BadArgument)),
        ("INT", "FIND(s, '-1') * 100 + LEN(s) * 10 + FIND(s, 'x')", "570", None),
        ("BOOL", "s < 'q' AND s <> 'pump' AND MAX('a', s, 'b') = s AND TO_CHAR(s) = 'p'", "TRUE", None),
        (
            "STRING",
            "CONCAT(TO_STRING(r), ' ', TIME_TO_STRING(t), ' ', BOOL_TO_STRING(TRUE))",
            "'2.5 T#1s500ms TRUE'",
            None,
        ),
        ("WSTRING", "CONCAT(\"Ω$0041\", s)", "'ΩApump-12'", None),
        ("STRING", "WSTRING_TO_STRING(\"Ω°\")", "'?°'", None),
        ("INT", "STRING_TO_INT(RIGHT(s, 3)) + STRING_TO_INT(s)", "-12", Some(BadArgument)),
    ] {
        let mut rig = Rig::with("", &format!("{KNOWN} x : {kind};"), &format!("x := {expression};"));
        assert_eq!((rig.scan_at(0).show("x"), rig.fault()), (value.into(), fault), "{expression}");
    }
}

#[test]
fn statements_go_their_ways() {
    let body = "
        FOR small := 120 TO 127 DO sum := sum + 1; END_FOR;
        FOR i := 10 TO 1 BY -3 DO IF i = 7 THEN CONTINUE; END_IF; sum := sum + 10 * i; END_FOR;
        FOR i := 1 TO 0 DO sum := 0; END_FOR;
        WHILE TRUE DO n := n + 1; IF n >= 5 THEN EXIT; ELSIF n = 1 THEN CONTINUE; ELSE m := m + 1; END_IF; END_WHILE;
        REPEAT n := n * 2; UNTIL n > 30 END_REPEAT;
        FOR i := -1 TO 6 DO
            CASE i OF -1, LAST: text := CONCAT(text, 'a'); 1..3, 5: text := CONCAT(text, 'b'); ELSE text := CONCAT(text, '.'); END_CASE
        END_FOR
        flags.3 := TRUE; flags.0 := FALSE; i.15 := TRUE;
        RETURN;
        sum := 0;";
    let variables =
        "small : SINT; i, n, m, sum : INT; text : STRING; flags : BYTE := 1; END_VAR VAR CONSTANT LAST : INT := 2 * 3;";
    assert_eq!(Rig::with("", variables, body).scan_at(0).show("sum n m text flags i"), "158 40 3 'a.bbb.ba' 8 -32761");
}

#[test]
fn types_are_built_of_each_other_and_have_initial_values() {
    let types = "VAR_GLOBAL CONSTANT COUNT : INT := 3; END_VAR
        TYPE Pump : STRUCT mode : Mode := Auto; speed : Percent; name : STRING[6] := 'none'; END_STRUCT;
             Mode : (Off, Hand := 5, Auto); Valve : (Off, Open); Percent : INT(0..100) := 50; END_TYPE";
    let variables = "pumps : ARRAY[1..COUNT] OF Pump := [(speed := 10), 2((name := 'spare'))]; copy : Pump;
        grid : ARRAY[0..1, -1..1] OF INT := [1, 2(7), 1(), 5]; i : INT := 2; code : DINT;";
    let body =
        "copy := pumps[i]; pumps[i].mode := Off; pumps[i + 1].speed := grid[i - 1, i - 2] * 30; grid[i - 1][1] := 9;
        CASE copy.mode OF Off, Mode#Hand: code := -1; Mode.Auto: code := TO_DINT(copy.mode); END_CASE";
    let mut rig = Rig::with(types, variables, body);
    let paths =
        "pumps[1].speed pumps[2].mode pumps[3].speed copy.name copy.speed grid[0,1] grid[1,-1] main.grid[1,1] code";
    assert_eq!(
        (rig.scan_at(0).show(paths), rig.fault()),
        ("10 Off 100 'spare' 50 7 0 9 6".into(), Some(Fault::Overflow))
    );
}

#[test]
fn calls_pass_values_and_references() {
    let units = "VAR_GLOBAL calls : INT; END_VAR
        FUNCTION weigh : INT VAR_INPUT a : INT; b : INT := 100; END_VAR VAR_OUTPUT twice : INT; END_VAR VAR fresh : INT := 1; END_VAR
            fresh := fresh + 1; calls := calls + 1; weigh := a * 10 + b; twice := fresh * a; END_FUNCTION
        FUNCTION_BLOCK Sum VAR_INPUT step : INT := 1; END_VAR VAR_IN_OUT log : ARRAY[1..2] OF INT; END_VAR VAR_OUTPUT total : INT; END_VAR
            VAR_TEMP once : INT; END_VAR VAR_EXTERNAL calls : INT; END_VAR
            once := once + 1; total := total + step * once; log[2] := log[2] + total; END_FUNCTION_BLOCK";
    let variables = "x, y, z, o, skipped, i : INT; sums : ARRAY[0..1] OF Sum := [(step := 5)]; log : ARRAY[1..2] OF INT; ran : BOOL := TRUE;";
    let body =
        "x := weigh(weigh(1, 2), weigh(3, 4)); y := calls + weigh(a := 4, twice => o) + calls; z := weigh(b := 1);
        skipped := weigh(EN := x < 0, a := 1, ENO => ran);
        FOR i := 0 TO 3 DO sums[i MOD 2](log := log); END_FOR; sums[1](2, log);";
    let paths = "x y z o skipped ran calls sums[0].total sums[1].total log[2]";
    assert_eq!(Rig::with(units, variables, body).scan_at(0).show(paths), "154 147 1 8 0 FALSE 5 10 4 22");
}

#[test]
fn a_bad_index_reads_zero_writes_nothing_and_can_halt() {
    let variables = "a : ARRAY[1..2] OF INT := [1, 2]; names : ARRAY[1..2] OF STRING; i : INT := 3; x : INT := 9;";
    let mut rig = Rig::with("", variables, "\na[i] := 5;\nx := a[i] + LEN(names[i]);");
    assert_eq!(rig.scan_at(0).show("a[1] a[2] i x %S20 %S18"), "1 2 3 0 TRUE FALSE");
    let halt = rig.set("%S78", "TRUE").machine.scan(Duration::ZERO, &mut ());
    assert_eq!(halt.unwrap_err().to_string(), "test.st:2:3: an index is out of range");
}

#[test]
fn a_scan_that_does_not_end_is_stopped() {
    let doubling: String = (1..30).map(|n| format!("FUNCTION f{n} f{0}(); f{0}(); END_FUNCTION ", n - 1)).collect();
    for body in
        ["WHILE TRUE DO END_WHILE", "REPEAT UNTIL FALSE END_REPEAT", "FOR i := 1 TO 2 BY i DO END_FOR", "f29();"]
    {
        let mut rig = Rig::with(&format!("FUNCTION f0 END_FUNCTION {doubling}"), "i : INT;", body);
        assert!(matches!(rig.machine.scan(Duration::ZERO, &mut Patience(3)), Err(Halt::Overdue(_))), "{body}");
    }
}

#[test]
fn variables_are_carried_over_by_name_or_only_if_retained() {
    let variables =
        "a, gone, retyped : INT; mode : (X, Y); list : ARRAY[1..3] OF INT; t : TON; END_VAR VAR RETAIN kept : INT;";
    let mut old = Rig::with(
        "",
        variables,
        "a := 1; retyped := 2; mode := Y; list[2] := 3; kept := 4; t(IN := TRUE, PT := T#1s);",
    );
    let mut state = Vec::new();
    old.scan_at(0).machine.save(&mut state);
    let changed = "new : INT := 9; retyped : REAL; list : ARRAY[2..5] OF INT; mode : (Y, X, Z) := Z; a : INT; t : TON;
        END_VAR VAR RETAIN kept : INT;";
    for (only_retained, values) in [(false, "9 0.0 3 Y 1 TRUE 4"), (true, "9 0.0 0 Z 0 FALSE 4")] {
        let mut new = Rig::with("", changed, "t();");
        new.machine.restore(&old.program.layout(), &state, only_retained).unwrap();
        assert!(new.machine.clone().restore(&old.program.layout(), &state[..5], false).is_err());
        assert_eq!(new.scan_at(1000).show("new retyped list[2] mode a t.Q kept"), values);
    }
}

#[test]
fn an_external_that_is_no_global_is_a_point_and_its_writing_shows() {
    let externals = "g : INT; Level AT 'Tank 1' : REAL; runs : ARRAY[1..2] OF BOOL;";
    let mut rig =
        Rig::with("VAR_GLOBAL g : INT; END_VAR", &format!("END_VAR VAR_EXTERNAL {externals}"), "runs[2] := FALSE;");
    let points = rig.scan_at(0).program.externals().map(|it| (it.point, it.is_assigned));
    assert_eq!(Vec::from_iter(points), [("Tank 1".into(), false), ("runs".into(), true)]);
    let taken =
        ["runs[1]", "runs[2]", "runs[2]"].map(|path| rig.machine.take_assignment(&rig.program.variable(path).unwrap()));
    assert_eq!(taken, [false, true, false]);
    assert_eq!(Vec::from_iter(rig.program.variables().map(|(path, _)| path)), ["g", "Level", "runs[1]", "runs[2]"]);
}

#[test]
fn a_loop_is_the_same_whether_or_not_it_is_unrolled() {
    for body in [
        "sum := sum * 2 + a[i];",
        "IF i = 2 THEN CONTINUE; ELSIF i = 4 THEN EXIT; END_IF; sum := sum + i;",
        "IF i < 5 THEN sum := sum + a[i + 1] / (5 - i); END_IF;",
        "sum := sum + i; i := i + 1;",
        "FOR j := i TO 1 BY -2 DO sum := sum + i * j; END_FOR;",
        "IF i = 3 THEN RETURN; END_IF; sum := sum + 1;",
    ] {
        let variables = "i, j, sum : INT; five : INT := 5; a : ARRAY[1..5] OF INT := [3, 1, 4, 1, 5];";
        let [unrolled, rolled] = ["5", "five"].map(|last| {
            Rig::with("", variables, &format!("FOR i := 1 TO {last} DO {body} END_FOR;"))
                .scan_at(0)
                .show("i j sum %S18 %S20")
        });
        assert_eq!(unrolled, rolled, "{body}");
    }
}

#[test]
fn a_condition_is_the_same_as_a_value_and_its_calls_are_always_made() {
    let counted = "VAR_GLOBAL calls : INT; END_VAR FUNCTION f : BOOL calls := calls + 1; END_FUNCTION";
    for condition in [
        "a AND NOT b OR c",
        "NOT (a OR b > c) AND (c OR NOT a)",
        "NOT NOT (a AND (b OR NOT (c AND a)))",
        "a AND f()",
        "a OR (2 AND 1)",
    ] {
        let body = format!("value := {condition}; IF {condition} THEN taken := TRUE; END_IF;");
        for bits in 0..8 {
            let mut rig = Rig::with(counted, "a, b, c, value, taken : BOOL;", &body);
            (0..).zip(["a", "b", "c"]).for_each(|(place, name)| _ = rig.set(name, &(bits >> place & 1).to_string()));
            assert_eq!(rig.scan_at(0).show("value"), rig.show("taken"), "{condition}");
            assert_eq!(rig.show("calls"), if condition.contains("f()") { "2" } else { "0" });
        }
    }
}

#[test]
fn a_programs_own_names_do_not_reach_into_the_library() {
    let others = "FUNCTION_BLOCK CTUD END_FUNCTION_BLOCK VAR_GLOBAL BCD_TO_INT : INT; END_VAR";
    let mut rig = Rig::with(
        others,
        "up : CTU; y, m, d : INT; u : UINT;",
        "up(CU := TRUE); u := WORD_BCD_TO_UINT(16#42); SPLIT_DATE(D#2024-02-03, y, m, d);",
    );
    assert_eq!(rig.scan_at(0).show("up.CV u y d"), "1 42 2024 3");
}
