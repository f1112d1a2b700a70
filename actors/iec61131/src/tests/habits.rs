//! Structured Text as it is written for other systems.

use super::*;

const VARIABLES: &str = "b : BYTE := 200; i : INT := 30000; d : DINT; w : WORD; dw : DWORD; r : REAL; q, s : BOOL;";

fn program(body: &str) -> String {
    format!("TYPE e : (Low, High); END_TYPE PROGRAM p VAR {VARIABLES} END_VAR {body} END_PROGRAM")
}

#[test]
fn numbers_mix_only_in_the_dialect_of_codesys() {
    for (body, path, expected) in [
        ("i := b + b;", "i", "400"),
        ("b := b + 100;", "b", "44"),
        ("dw := dw - 1;", "dw", "4294967295"),
        ("d := 70000; r := d * 0.5;", "r", "35000.0"),
        ("i := High;", "i", "1"),
        ("w := i; q := w > b;", "w q", "30000 TRUE"),
        ("FOR b := 1 TO 3 DO d := d + b; END_FOR", "d", "6"),
    ] {
        assert!(compile(source(&program(body)), "").is_err(), "{body}");
        let mut rig = Rig::in_dialect(Dialect::Codesys, &program(body));
        assert_eq!((&*rig.scan_at(0).show(path), rig.fault()), (expected, None), "{body}");
    }
}

#[test]
fn the_dialects_differ_where_each_has_its_own_rule() {
    for (body, path, expected) in [
        ("r := 2.5; i := REAL_TO_INT(r);", "i", ["2", "3"]),
        ("dw := 16#3F800000; r := DWORD_TO_REAL(dw);", "r", ["1.0", "1065353200.0"]),
        ("d := i + i;", "d", ["-5536", "60000"]),
    ] {
        let rigs = [Dialect::Standard, Dialect::Codesys].map(|dialect| Rig::in_dialect(dialect, &program(body)));
        assert_eq!(rigs.map(|mut rig| rig.scan_at(0).show(path)), expected, "{body}");
    }
    // A signed number that does not fit is still a fault.
    assert!(Rig::in_dialect(Dialect::Codesys, &program("i := i + i;")).scan_at(0).fault().is_some());
}

#[test]
fn habits_that_change_no_meaning_are_taken_in_either_dialect() {
    let mut rig = Rig::of(
        "{attribute 'qualified_only'} var_global persistent retain n : int; end_var
        FUNCTION_BLOCK scale VAR_INPUT CONSTANT gain : INT := 3; END_VAR VAR_OUTPUT out : INT; END_VAR
            bump(); ACTION bump: out := out + gain; END_ACTION END_FUNCTION_BLOCK
        PROGRAM helper VAR calls : INT; END_VAR calls := calls + 1; END_PROGRAM
        Program Main // a line
        VAR a : ARRAY[1..3] OF INT := 1, 2, 3; x, y : INT; q, s : BOOL := TRUE; k : scale; c : CTU; /* and C's */
            lamp AT %QX0.1 : BOOL; END_VAR
        {warning 'old'} x := y := a[3]; q R= s; lamp S= s; k(); c(CU := s, RESET := FALSE);
        IF s THEN JMP over; END_IF
        x := 0;
        over: helper(); helper(); n := helper.calls;
        End_Program",
    );
    assert_eq!(rig.scan_at(0).show("main.x main.y main.q lamp main.k.out main.c.CV n"), "3 3 FALSE TRUE 3 1 2");
    assert_eq!(Vec::from_iter(rig.program.externals().map(|it| it.point)), ["lamp"]);
}

#[test]
fn what_is_not_supported_is_named() {
    for (body, words) in [
        ("dw := ADR(i);", "pointers"),
        ("i := dw^;", "pointers"),
        ("i := SIZEOF(w);", "SIZEOF"),
        ("q := s AND_THEN s;", "AND_THEN"),
        ("{IF defined(x)} i := 1; {END_IF}", "conditional pragmas"),
    ] {
        expect(&program(body), words);
    }
}
