use super::*;

#[test]
fn each_error_points_at_its_place() {
    let text =
        "PROGRAM p\r\nVAR i : INT; r : REAL; END_VAR\r\n\ti := r * 2;\r\nIF i THEN j := 1; END_IF\r\nEND_PROGRAM";
    let shown: Vec<_> = compile(source(text), "").unwrap_err().iter().map(ToString::to_string).collect();
    assert_eq!(
        shown[0],
        "test.st:3:9: error: expected INT, found REAL; convert it with REAL_TO_INT\n   i := r * 2;\n          ^"
    );
    assert!(shown.len() == 3 && shown[1].starts_with("test.st:4:4:") && shown[2].starts_with("test.st:4:11:"));
}

#[test]
fn a_wrong_statement_is_named() {
    let variables = "i : INT; d : DINT; r : REAL; w : WORD; s : STRING[3]; a : ARRAY[1..2] OF INT; t : TON; e : (X, Y); c : CHAR; \
        END_VAR VAR CONSTANT nothing : STRING[1];";
    for (body, words) in [
        ("i := 40000;", "expected INT, found 40000"),
        ("r := d;", "DINT_TO_REAL"),
        ("w := w + 1;", "`+` cannot take WORD and 1"),
        ("i := 1 / 0;", "divides by zero"),
        ("i := INT#32767 + 1;", "out of range"),
        ("s := 'four';", "4 characters do not fit"),
        ("s := 'Ω';", "use a WSTRING"),
        ("a[3] := 0;", "has no element 3"),
        ("t.Q := TRUE;", "cannot be written"),
        ("t(INN := TRUE);", "TON has no such input"),
        ("t(TRUE);", "needs `PT` too"),
        ("i := t();", "gives no result"),
        ("TON(IN := TRUE);", "through a variable of its type"),
        ("i := LIMIT(1, 2);", "LIMIT(MN, IN, MX)"),
        ("e := 1;", "found 1"),
        ("w.16 := TRUE;", "has no bit 16"),
        ("CASE i OF 1..5: ; 5: ; END_CASE", "has this value too"),
        ("FOR r := 1 TO 2 DO END_FOR", "an integer type"),
        ("c := nothing;", "expected CHAR"),
        ("EXIT;", "in no loop"),
        ("%QX0 := TRUE;", "an output needs a variable"),
        ("i := 1 i := 2;", "expected `;`, found `i`"),
        ("IF TRUE THEN", "expected `END_IF`"),
        ("t(PT := T#5);", "no value of type TIME"),
        ("(* (* *)", "has no `*)`"),
    ] {
        expect(&format!("PROGRAM p VAR {variables} END_VAR {body} END_PROGRAM"), words);
    }
}

#[test]
fn a_wrong_declaration_is_named() {
    for (variables, words) in [
        ("p : POINTER TO INT;", "pointers"),
        ("x AT %IX0 : BOOL := TRUE;", "no initial value"),
        ("x : Motor;", "no type or function block `Motor`"),
        ("x, X : INT;", "declared twice"),
        ("x : INT; y : INT := x;", "must be constant"),
        ("x : ARRAY[1..2] OF INT := [3(0)];", "too many values"),
        ("x : INT(1..5) := 6;", "out of range"),
        ("x : ARRAY[2..1] OF INT;", "is empty"),
    ] {
        expect(&format!("PROGRAM p VAR {variables} END_VAR END_PROGRAM"), words);
    }
    let point = |name, kind| format!("PROGRAM {name} VAR_EXTERNAL level : {kind}; END_VAR END_PROGRAM ");
    expect(&(point("a", "REAL") + &point("b", "INT")), "of type REAL elsewhere");
}

#[test]
fn what_is_too_deep_or_too_large_or_goes_round_is_refused() {
    let program =
        |variables: &str, body: &str| format!("PROGRAM p VAR x : INT; {variables} END_VAR {body} END_PROGRAM");
    let chain = |link: &dyn Fn(usize) -> String| (0..5000).map(link).collect::<String>();
    for (text, words) in [
        (program("", &format!("x := {}1;", "(".repeat(100_000))), "nested more than 64 deep"),
        (program("", &format!("x := {}1;", "-".repeat(100_000))), "nested more than 64 deep"),
        (program("", &"IF TRUE THEN ".repeat(100_000)), "nested more than 64 deep"),
        (program("", &format!("x := x{};", " + x".repeat(100_000))), "more than 200 steps"),
        (program("a : ARRAY[1..2000000000, 1..2000000000] OF LINT;", ""), "which is the limit"),
        (program(&chain(&|n| format!("a{n} : ARRAY[1..1000] OF INT;")), ""), "which is the limit"),
        (format!("TYPE {} END_TYPE", chain(&|n| format!("t{n} : ARRAY[1..1000000] OF INT;"))), "too large in all"),
        (program(&format!("a : ARRAY[1..1{}] OF INT;", ",1..1".repeat(100_000)), ""), "nested more than 16 deep"),
        (format!("TYPE {} END_TYPE", chain(&|n| format!("t{n} : t{};", n + 1))), "depend on each other"),
        (
            chain(&|n| format!("FUNCTION f{n} f{}(); END_FUNCTION ", n + 1)) + "FUNCTION f5000 END_FUNCTION",
            "calls are nested",
        ),
        ("TYPE t : STRUCT next : t; END_STRUCT END_TYPE".into(), "defined by itself"),
        ("FUNCTION_BLOCK b VAR inner : b; END_VAR END_FUNCTION_BLOCK".into(), "defined by itself"),
        ("FUNCTION f : INT f := g(); END_FUNCTION FUNCTION g : INT g := f(); END_FUNCTION".into(), "f calls g calls f"),
    ] {
        expect(&text, words);
    }
}

#[test]
fn all_of_the_library_compiles() {
    assert_eq!(errors(&crate::library::TEXT), [""; 0]);
}
