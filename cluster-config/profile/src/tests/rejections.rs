//! Edits to the sample starter that must be rejected.

use super::{ROOT, SS40, add, edit, member, parameter, sound, without};
use crate::read;

/// The `check` must find an error that names the `item`, on a line that has `place`.
#[track_caller]
fn rejects(text: &str, has_root: bool, check: &str, (item, place): (&str, &str)) {
    let loaded = read(text, has_root.then(|| sound(ROOT, None)).as_ref());
    assert!(loaded.profile.is_none());
    let found = loaded.problems.iter().find(|problem| problem.is_error && problem.check.to_string() == check);
    let problem = found.unwrap_or_else(|| panic!("{:#?}", loaded.problems));
    assert!(problem.message.contains(item) && !problem.cure.is_empty(), "{problem:?}");
    assert!(text.lines().nth(problem.line - 1).unwrap().contains(place), "{problem:?}");
    // Without the root there is no telling.
    assert_eq!(read(text, None).profile.is_some(), has_root);
}

#[test]
fn a_version_of_another_form() {
    rejects(&SS40.replace("V002", "2.0"), false, "version", ("`2.0`", "<ProfileRevision>"));
}

#[test]
fn a_write_only_parameter() {
    let text = edit(SS40, ">Order code<", r#"Access="RW""#, r#"Access="W""#);
    rejects(&text, false, "access", ("parameter `Ramp time`", r#"Access="W""#));
}

#[test]
fn two_members_on_one_bit() {
    let text = SS40.replace("Bit>9<", "Bit>0<");
    rejects(&text, false, "overlap", ("assembly `Diagnostics`: `Fan stalled` and `Bypass closed`", "<ParameterRef>"));
}

#[test]
fn a_read_only_member_in_a_written_assembly() {
    let end = "</ParameterAssembly>";
    let text = edit(SS40, ">Settings<", end, &(member("Active power", (4, 0), (5, 7)) + end));
    rejects(&text, false, "read-only", ("assembly `Settings`: `Active power`", "Active power"));
}

#[test]
fn a_group_that_is_its_own_member() {
    let text =
        edit(SS40, ">Overview<", "2</NumberOfMembers>", "3</NumberOfMembers><MemberNames>Overview</MemberNames>");
    rejects(&text, false, "cycle", ("group `Overview`", r#"GroupType="G""#));
}

#[test]
fn an_added_transition_to_a_state_of_the_root() {
    let added = r#"<TransitionMapItem TransitionID="2"><SourceState>Energised.Ramping</SourceState>
        <TargetState>Idle</TargetState><Event>Run goes to 0.</Event></TransitionMapItem></StateTransitionTable>"#;
    let text = edit(SS40, ">Soft start<", "</StateTransitionTable>", added);
    rejects(&text, false, "root-state", ("state model `Soft start`", "<TargetState>Idle"));
}

#[test]
fn an_optional_item_in_a_specific_profile() {
    let text = edit(SS40, ">Tripped<", r#"Required="A""#, r#"Required="O""#);
    rejects(&text, false, "required", ("parameter `Warning`", r#"Required="O""#));
}

#[test]
fn a_mandatory_service_left_out() {
    rejects(&without(SS40, "Service", ">Clear trip<"), true, "mandatory", ("service `Clear trip`", "<DeviceIdentity>"));
}

#[test]
fn an_inherited_parameter_with_another_multiplier() {
    let text = edit(SS40, ">Motor current<", ">0.1<", ">0.01<");
    rejects(
        &text,
        true,
        "inherited",
        ("parameter `Motor current`: it differs from the parent's in its multiplier", "UINT"),
    );
}

#[test]
fn an_own_parameter_with_the_name_of_one_that_is_left_out() {
    let text = add(SS40, "Parameters", &parameter("Reverse", "BOOL", ["na"; 3]));
    rejects(&text, true, "reused-name", ("parameter `Reverse`", r#"Required="D""#));
}
