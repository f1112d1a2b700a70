use super::*;

const TWICE: &str = "FUNCTION twice : INT VAR_INPUT x : INT; END_VAR\nLD x\nADD x\nST twice\nEND_FUNCTION";
const VARIABLES: &str = "i : INT := 7; x : INT; r : REAL; w : WORD; q : BOOL; on : BOOL := TRUE; c : CTU;";

/// `list` has `;` for the ends of its lines.
fn program(list: &str) -> String {
    format!("{TWICE} PROGRAM p VAR {VARIABLES} END_VAR\n{}\nEND_PROGRAM", list.replace(';', "\n"))
}

#[test]
fn each_kind_of_instruction_does_its_work() {
    for (list, path, expected) in [
        ("LD i; ADD 2; MUL 3; SUB -1; DIV 2; MOD 5; ST x", "x", "4"),
        ("LD 100; SUB( i; MUL(; LD 2; ADD 1; ); ); ST x", "x", "79"),
        ("ld i; st x; add 1; st i; st x", "i x", "8 8"),
        ("LD i; ADD( 1; ST i; ); ST x", "x", "8"),
        ("LD i; GE 7; XORN on; STN q", "q", "FALSE"),
        ("LDN q; & on; ANDN( q; OR q; ); S q; R on", "q on", "TRUE FALSE"),
        ("LD q; R on", "on", "TRUE"),
        ("LD i; twice; INT_TO_REAL; DIV 4.0; ST r", "r", "3.5"),
        ("LD 0; LIMIT i, 5; ST x", "x", "5"),
        ("LD 16#0F; ST w; LDN w; AND 16#FF; ST w", "w", "240"),
        ("again: LD x; ADD i; ST x; LD i; SUB 1; ST i; GT 0; JMPC again", "x", "28"),
        ("LD on; JMPCN other; LD 1; JMP store; other: LD i; store: ST x", "x", "1"),
        ("LD on; RETCN; LD 1; ST x; LD on; RETC; LD 2; ST x", "x", "1"),
        ("LD 1; PV c; LD on; CU c; LD c.Q; ST q", "q", "TRUE"),
        ("LD q; CALC c(CU := on); LD c.CV; ST i; LD q; CALCN c(; CU := on,; CV => x; )", "i x", "0 1"),
    ] {
        assert_eq!(Rig::of(&program(list)).scan_at(0).show(path), expected, "{list}");
    }
}

#[test]
fn a_wrong_instruction_is_named() {
    for (list, words) in [
        ("LD i; ST q", "expected BOOL"),
        ("LD i ST x", "the end of the line"),
        ("LD i; ADD; ST x", "an operand on the same line"),
        ("LD i; ADD( 1", "never closed"),
        ("LD i; )", "no bracket is open"),
        ("JMP nowhere", "no label `nowhere`"),
        ("CAL c; ST x", "load one with LD"),
        ("LD i; ADD( 1; JMP out; ); out: RET", "no jump can lead into brackets"),
    ] {
        expect(&program(list), words);
    }
}

#[test]
fn the_watchdog_ends_a_loop_of_jumps() {
    for list in ["again: JMP again", "again: LD on; JMPC again"] {
        assert!(Rig::of(&program(list)).machine.scan(Duration::ZERO, &mut Patience(3)).is_err(), "{list}");
    }
}
