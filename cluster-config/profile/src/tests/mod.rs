mod checks;
mod codec;
mod random;
mod rejections;
mod vectors;

use crate::{Items, Kind, Loaded, Part, Profile, read};

const ROOT: &str = include_str!("../../samples/motor-starter-root.xml");
const SS40: &str = include_str!("../../samples/QV-SS40.xml");

fn sound(text: &str, parent: Option<&Profile>) -> Profile {
    let Loaded { profile, problems } = read(text, parent);
    assert_eq!(problems, []);
    profile.unwrap()
}

/// `text` with the first `old` after `anchor` replaced.
fn edit(text: &str, anchor: &str, old: &str, new: &str) -> String {
    let start = text.find(anchor).unwrap_or_else(|| panic!("no {anchor}"));
    assert!(text[start..].contains(old), "no {old} after {anchor}");
    format!("{}{}", &text[..start], text[start..].replacen(old, new, 1))
}

/// `text` without the element `tag` in which `anchor` is.
fn without(text: &str, tag: &str, anchor: &str) -> String {
    let (middle, end) = (text.find(anchor).unwrap(), format!("</{tag}>"));
    let start = [' ', '>'].iter().filter_map(|next| text[..middle].rfind(&format!("<{tag}{next}"))).max().unwrap();
    format!("{}{}", &text[..start], text[middle..].split_once(&end).unwrap().1)
}

/// `text` with `xml` at the end of the manufacturer's `container`.
fn add(text: &str, container: &str, xml: &str) -> String {
    let name = format!("ManufacturersSpecific{container}");
    let text = text.replace(&format!("<{name}/>"), &format!("<{name}></{name}>"));
    edit(&text, "", &format!("</{name}>"), &format!("{xml}</{name}>"))
}

/// `numbers` are its offset, its multiplier and its range.
fn parameter(name: &str, data_type: &str, numbers: [&str; 3]) -> String {
    let [offset, multiplier, range] = numbers;
    format!(
        r#"<Parameter DataType="{data_type}" Access="RW" Required="D" RootParameterFlag="N">
        <ParameterName>{name}</ParameterName><Units>na</Units>
        <Offset>{offset}</Offset><Multiplier>{multiplier}</Multiplier><Range>{range}</Range></Parameter>"#
    )
}

fn member(name: &str, start: (u32, u32), end: (u32, u32)) -> String {
    let place = |side, (byte, bit)| {
        let tag = format!("ParameterAssembly{side}");
        format!("<{tag}Byte>{byte}</{tag}Byte><{tag}Bit>{bit}</{tag}Bit>")
    };
    format!(
        "<ParameterRef><ParameterID>{name}</ParameterID>{}{}</ParameterRef>",
        place("Start", start),
        place("End", end)
    )
}

fn assembly(name: &str, members: &str) -> String {
    format!(
        r#"<ParameterAssembly Access="RW" Required="D" RootAssemblyFlag="N">
        <ParameterAssemblyName>{name}</ParameterAssemblyName>{members}</ParameterAssembly>"#
    )
}

fn element_type(name: &str) -> String {
    let tag = if name.chars().any(char::is_lowercase) { "DataTypeRef" } else { "SimpleTypes" };
    format!("<ElementDataType><{tag}>{name}</{tag}></ElementDataType>")
}

fn array(name: &str, count: u32, element: &str) -> String {
    let body = format!("<NumberOfElements>{count}</NumberOfElements>{}", element_type(element));
    format!("<ComplexTypes><ArrayType><DataTypeName>{name}</DataTypeName>{body}</ArrayType></ComplexTypes>")
}

/// Each problem as its check, with a `?` if it is only a warning.
fn findings(text: &str, parent: Option<&Profile>) -> Vec<String> {
    let Loaded { profile, problems } = read(text, parent);
    assert_eq!(profile.is_none(), problems.iter().any(|problem| problem.is_error));
    problems.iter().map(|problem| format!("{}{}", problem.check, if problem.is_error { "" } else { "?" })).collect()
}

fn counts(profile: &Profile) -> [(usize, usize); 7] {
    fn count<T>(items: &Items<T>) -> (usize, usize) {
        let of_root = items.iter().filter(|item| item.part == Part::Root).count();
        (of_root, items.len() - of_root)
    }
    let Profile { parameters, assemblies, groups, elements, models, services, types, .. } = profile;
    [count(parameters), count(assemblies), count(groups), count(elements), count(models), count(services), count(types)]
}

#[test]
fn both_samples_load_with_no_error_and_no_warning() {
    let root = sound(ROOT, None);
    assert_eq!((root.header.kind, root.header.release.to_string()), (Kind::Root, "P(EXAMPLE MS-1)10001 V001".into()));
    assert_eq!(counts(&root), [(14, 0), (5, 0), (5, 0), (1, 0), (1, 0), (2, 0), (4, 0)]);
    for parent in [None, Some(&root)] {
        let starter = sound(SS40, parent);
        assert_eq!((starter.header.kind, &*starter.header.issuer), (Kind::Specific, "Quillvane Drives"));
        assert_eq!(starter.is_checked_against_parent, parent.is_some());
        assert_eq!(counts(&starter), [(13, 8), (4, 3), (5, 2), (1, 1), (1, 2), (2, 1), (4, 0)]);
    }
}

#[test]
fn the_parameters_of_a_group_of_groups_come_depth_first() {
    let profile = sound(SS40, None);
    let names: Vec<_> = profile.parameters_in("Overview").iter().map(|parameter| &*parameter.name).collect();
    let expected = "Ready,Running,Tripped,Warning,Local mode,Starter state,Load,Motor current,Phase currents";
    assert_eq!(names.join(","), expected);
}
