//! PLCopen XML. The helpers leave out what only drawing needs.

use std::fmt::Write;

use super::*;

fn project(units: &str, instances: &str) -> String {
    format!("<project><types>{units}</types><instances>{instances}</instances></project>")
}

/// `variables` is such as `x:INT delay:TON`.
fn variables(list: &str, variables: &str) -> String {
    let mut text = String::new();
    for (name, kind) in variables.split(' ').filter_map(|it| it.split_once(':')) {
        write!(text, "<variable name='{name}'><type><derived name='{kind}'/></type></variable>").unwrap();
    }
    format!("<{list}>{text}</{list}>")
}

fn unit(kind: &str, name: &str, interface: &str, language: &str, body: &str) -> String {
    let body = format!("<body><{language}>{body}</{language}></body>");
    format!("<pou name='{name}' pouType='{kind}'><interface>{interface}</interface>{body}</pou>")
}

fn diagram(elements: &[String]) -> String {
    let interface = variables("localVars", "x:INT y:INT go:BOOL q:BOOL ok:BOOL count:CTU");
    project(&unit("program", "main", &interface, "FBD", &elements.concat()), "")
}

/// `from` is an element's number, with or without `.PIN`.
fn wire(from: &str) -> String {
    let (id, pin) = from.split_once('.').unwrap_or((from, ""));
    format!("<connectionPointIn><connection refLocalId='{id}' formalParameter='{pin}'/></connectionPointIn>")
}

/// `head` is its number, which is also how far down it is, and any attributes.
fn element(kind: &str, head: &str, content: &str) -> String {
    let (id, attributes) = head.split_once(' ').unwrap_or((head, ""));
    format!("<{kind} localId='{id}' {attributes}><position x='0' y='{id}'/>{content}</{kind}>")
}

fn read(head: &str, expression: &str) -> String {
    element("inVariable", head, &format!("<expression>{expression}</expression>"))
}

fn write(head: &str, from: &str, variable: &str) -> String {
    element("outVariable", head, &format!("{}<expression>{variable}</expression>", wire(from)))
}

/// `inputs` is such as `IN1=1 IN2=2.OUT`.
fn block(head: &str, inputs: &str, outputs: &str) -> String {
    let pin = |name, content: &str| format!("<variable formalParameter='{name}'>{content}</variable>");
    let inputs = inputs.split(' ').filter_map(|it| it.split_once('=')).map(|(name, from)| pin(name, &wire(from)));
    let (inputs, outputs) = (String::from_iter(inputs), String::from_iter(outputs.split(' ').map(|it| pin(it, ""))));
    element(
        "block",
        head,
        &format!("<inputVariables>{inputs}</inputVariables><outputVariables>{outputs}</outputVariables>"),
    )
}

#[test]
fn elements_run_from_the_top_unless_they_are_numbered() {
    for ([first, second], expected) in [([0, 0], "5 5"), ([2, 1], "5 0"), ([0, 1], "5 0")] {
        let (first, second) = (format!("2 executionOrderId='{first}'"), format!("4 executionOrderId='{second}'"));
        let text = diagram(&[read("3", "x"), write(&second, "3", "y"), read("1", "5"), write(&first, "1", "x")]);
        assert_eq!(Rig::of(&text).scan_at(0).show("x y"), expected);
    }
}

#[test]
fn a_loop_through_a_variable_or_an_instance_takes_the_value_of_the_last_scan() {
    let through_variable = [
        read("1", "1"),
        block("2 typeName='ADD'", "IN1=1 IN2=3", "OUT"),
        element("inOutVariable", "3", &format!("{}<expression>x</expression>", wire("2.OUT"))),
        write("4", "3", "y"),
    ];
    assert_eq!(Rig::of(&diagram(&through_variable)).scan_at(0).scan_at(1).scan_at(2).show("x y"), "3 3");
    let mut rig = Rig::of(&diagram(&[
        read("1", "go"),
        read("2", "2"),
        block("3 typeName='CTU' instanceName='count'", "CU=1 R=3.Q PV=2", "Q CV"),
        write("4", "3.CV", "x"),
    ]));
    let counts = ["TRUE", "FALSE", "TRUE", "FALSE", "TRUE"].map(|state| rig.set("go", state).scan_at(0).show("x"));
    assert_eq!(counts, ["1", "1", "2", "0", "1"]);
}

#[test]
fn a_block_that_is_not_enabled_writes_nothing_and_disables_the_next() {
    let mut rig = Rig::of(&diagram(&[
        read("1", "go"),
        read("2", "y"),
        block("3 typeName='DIV'", "EN=1 IN1=2 IN2=2", "ENO OUT"),
        write("4", "3.OUT", "x"),
        block("5 typeName='CTU' instanceName='count'", "EN=3.ENO CU=7", "ENO Q CV"),
        write("6", "5.ENO", "ok"),
        read("7", "TRUE"),
    ]));
    assert_eq!((rig.set("x", "9").scan_at(0).show("x count.CV ok"), rig.fault()), ("9 0 FALSE".into(), None));
    assert_eq!(rig.set("go", "TRUE").set("y", "4").scan_at(0).show("x count.CV ok"), "1 1 TRUE");
}

#[test]
fn edges_jumps_and_connectors_work() {
    let variable = |name, from| format!("{}<variable>{name}</variable>", wire(from));
    let mut rig = Rig::of(&diagram(&[
        element("leftPowerRail", "1", ""),
        element("contact", "2 edge='falling'", &variable("go", "1")),
        element("connector", "3 name='fell'", &wire("2")),
        element("continuation", "4 name='FELL'", ""),
        element("coil", "5", &variable("q", "4")),
        element("contact", "6", &variable("go", "1")),
        element("jump", "7 label='end'", &wire("6")),
        read("8", "x + 1"),
        write("9", "8", "x"),
        element("label", "10 label='end'", ""),
        element("coil", "11 negated='true'", &variable("ok", "12")),
        element("contact", "12", &variable("go", "1")),
    ]));
    let shown = ["FALSE", "TRUE", "FALSE", "FALSE"].map(|state| rig.set("go", state).scan_at(0).show("q x ok"));
    assert_eq!(shown, ["FALSE 1 TRUE", "FALSE 1 FALSE", "TRUE 2 TRUE", "FALSE 3 TRUE"]);
}

#[test]
fn languages_types_and_globals_mix_in_one_project() {
    let types = "<dataType name='Mode'><baseType><enum><values><value name='Off'/><value name='Auto'/></values></enum>
        </baseType></dataType>
        <dataType name='Motor'><baseType><struct>
            <variable name='mode'><type><derived name='Mode'/></type></variable>
            <variable name='tag'><type><string length='4'/></type><initialValue><simpleValue value='P1'/></initialValue></variable>
            <variable name='hours'><type><array><dimension lower='1' upper='3'/><baseType><INT/></baseType></array></type>
                <initialValue><arrayValue><value repetitionValue='2'><simpleValue value='7'/></value></arrayValue></initialValue>
            </variable></struct></baseType>
            <initialValue><structValue><value member='mode'><simpleValue value='Auto'/></value></structValue></initialValue>
        </dataType>";
    let pins = format!("<returnType><INT/></returnType>{}", variables("inputVars", "n:INT"));
    let shared = variables("externalVars", "pump:Motor total:INT");
    let drawn = [read("1", "pump.hours[2]"), block("2 typeName='twice'", "n=1", "OUT"), write("3", "2.OUT", "total")];
    let units = [
        unit("function", "twice", &pins, "IL", "<p>LD n<br/>MUL 2</p><p>ST twice</p>"),
        unit("program", "second", &shared, "ST", "<xhtml>IF total &lt; 20 THEN total := total + &#49;; END_IF</xhtml>"),
        unit("program", "first", &shared, "FBD", &drawn.concat()),
        unit("program", "spare", &shared, "ST", "<p>total := 0;</p>"),
    ];
    let task =
        "<task name='t'><pouInstance name='a' typeName='first'/><pouInstance name='b' typeName='second'/></task>";
    let globals = variables("globalVars", "pump:Motor total:INT");
    let mut rig = Rig::of(&project(&format!("{types}{}", units.concat()), &format!("{task}{globals}")));
    assert_eq!(rig.scan_at(0).show("total pump.mode pump.tag pump.hours[3]"), "15 Auto 'P1' 0");
    assert_eq!(rig.program.externals().count(), 0);
}

#[test]
fn an_error_names_its_unit_and_its_element() {
    let text = diagram(&[read("1", "2.5"), "\n".into(), block("2 typeName='CTU' instanceName='count'", "UP=1", "Q")]);
    let error = compile(source(&text), "").unwrap_err().remove(0);
    let Position { line, within, .. } = error.position;
    assert_eq!((line, within.as_deref()), (2, Some("program main, block 2 (count)")), "{}", error.message);
    let text = project(&unit("program", "p", "", "ST", "<p><![CDATA[;\n;\n  lost := 1;]]></p>"), "");
    assert!(compile(source(&text), "").unwrap_err()[0].to_string().starts_with("test.st:3:3, in program p: error:"));
}

#[test]
fn a_wrong_project_is_named() {
    let not = |id: usize, from: usize| block(&format!("{id} typeName='NOT'"), &format!("IN={from}"), "OUT");
    let pointer = "<localVars><variable name='p'><type><pointer/></type></variable></localVars>";
    for (text, words) in [
        ("<html/>".into(), "no PLCopen project"),
        ("<project><types>".into(), "never ends"),
        ("<project></types>".into(), "not valid XML"),
        ("<!DOCTYPE project SYSTEM 'other.dtd'><project/>".into(), "DOCTYPE"),
        ("<project>&other;</project>".into(), "entity is unknown"),
        ("<a>".repeat(100_000), "nest more than 100 deep"),
        (project("", "<task name='t' single='go'/>"), "run on an event"),
        (project("", "<pouInstance name='a' typeName='lost'/>"), "no program lost"),
        (project(&unit("program", "p", pointer, "ST", ""), ""), "pointers"),
        (project(&unit("program", "p", "", "FC", ""), ""), "no language of IEC 61131-3"),
        (diagram(&[write("1", "2", "x")]), "not there"),
        (diagram(&[read("1", "x"), read("1", "y")]), "another element has this"),
        (diagram(&[not(1, 2), not(2, 1)]), "loop of wires"),
        (diagram(&Vec::from_iter((1..1000).map(|id| not(id, id + 1)).chain([read("1000", "go")]))), "in a row"),
        (diagram(&Vec::from_iter((0..5001).map(|id| read(&id.to_string(), "go")))), "at most 5000 elements"),
        (diagram(&[element("macroStep", "1", "")]), "macro steps"),
    ] {
        expect(&text, words);
    }
}
