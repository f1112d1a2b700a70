//! The implementation table against the outstation itself.

use super::*;
use crate::{
    control::Control,
    decode::{self, Item},
    profile::table::{BARE_FUNCTIONS, rows},
    request::{function::*, group},
    response::{Iin, Response},
    variation::{GROUPS, Group, Shape},
};

/// One with index 0 of every kind, and an event for each.
fn master() -> Master {
    let point = |kind| Point {
        id: id(kind, 0),
        kind,
        index: 0,
        class: PointClass::Events(Class::One),
        variation: None,
        is_urgent: true,
    };
    let kinds = Kind::ALL.into_iter().filter(|&kind| GROUPS.iter().any(|group| group.kind == kind));
    let mut master = Master::settled(Settings {
        points: kinds.clone().map(point).collect(),
        unsolicited: Some(Unsolicited::default()),
        ..settings(0)
    });
    let sample = Sample::good(1.0, master.now.wall);
    kinds.for_each(|kind| master.station().push(id(kind, 0), Lane::new(kind, Class::One), sample));
    master.station().times_set = Some(Vec::new());
    master.send("CE 18");
    master
}

fn ask(function: u8, objects: &[u8]) -> Option<Response> {
    let mut master = master();
    master.outstation.handle_fragment(&[&[0xC0, function], objects].concat(), Audience::Us, master.now);
    master.finish_command(&Outcome::Accepted).first().and_then(|fragment| Response::parse(fragment))
}

fn objects(function: u8, group: u8, variation: u8, qualifier: u8) -> Vec<u8> {
    let index = if group == group::INDICATIONS { 7 } else { 0 };
    let mut bytes = match qualifier {
        0x00 => vec![index, index],
        0x01 => vec![index, 0, index, 0],
        0x07 => vec![1],
        0x08 | 0x17 => vec![1, 0],
        0x28 => vec![1, 0, 0, 0],
        0x5B => [&[1, 26, 0][..], &[0; 26]].concat(),
        _ => Vec::new(),
    };
    match (function, group, Group::find(group).and_then(|it| it.variation(variation))) {
        (WRITE, _, Some(variation)) => variation.write(&Sample::UNSET, &mut bytes),
        (WRITE, group::TIME, _) => bytes.extend([0; 6]),
        (WRITE, group::INDICATIONS, _) => bytes.push(0),
        (_, group::RELAY, _) => bytes.extend(&Control::latch(true).objects(0)[7..]),
        (_, group::SET_POINT, _) => bytes.extend(&Control::set_point(variation, 1.0).unwrap().objects(0)[7..]),
        _ => {}
    }
    let header = [vec![group, variation, qualifier], bytes].concat();
    if function == ASSIGN_CLASS { [hex("3C 02 06"), header, hex("01 00 06")].concat() } else { header }
}

#[test]
fn every_request_of_the_table_is_taken_and_every_variation_is_given() {
    for row in rows() {
        let uses = row.requests.iter().flat_map(|(functions, qualifiers)| {
            functions.iter().flat_map(|&it| qualifiers.iter().map(move |&code| (it, code)))
        });
        for ((function, qualifier), &variation) in
            uses.flat_map(|it| row.variations.iter().map(move |variation| (it, variation)))
        {
            let what = format!("function {function}, g{}v{variation}, qualifier {qualifier:02X}", row.group);
            let Some(response) = ask(function, &objects(function, row.group, variation, qualifier)) else {
                assert!(is_unanswered(function), "{what}");
                continue;
            };
            assert_eq!(response.iin & Iin::ERRORS, Iin::empty(), "{what}");
            if let Some(known) =
                Group::find(row.group).and_then(|it| it.variation(variation)).filter(|_| function == READ)
            {
                let mut given = Vec::new();
                decode::walk(&response.objects, true, |item| {
                    if let Item::Header(it) = item {
                        given.push((it.group, it.variation));
                    }
                })
                .unwrap();
                assert_eq!(given[usize::from(known.shape == Shape::Relative)..], [(row.group, variation)], "{what}");
            }
        }
    }
}

#[test]
fn what_the_table_lacks_is_refused() {
    let rows = rows();
    let is_listed = |function| {
        BARE_FUNCTIONS.contains(&function)
            || rows.iter().flat_map(|row| &row.requests).any(|uses| uses.0.contains(&function))
    };
    for function in (0..=u8::MAX).filter(|&function| !is_listed(function)) {
        assert!(
            ask(function, &[]).is_none_or(|response| response.iin.contains(Iin::NO_FUNCTION)),
            "function {function}"
        );
    }
    for (group, variation) in (1..=125).flat_map(|group| (1..12).map(move |variation| (group, variation))) {
        if !rows.iter().any(|row| row.group == group && row.variations.contains(&variation)) {
            assert!(ask(READ, &[group, variation, 0x06]).unwrap().iin.intersects(Iin::ERRORS), "g{group}v{variation}");
        }
    }
}
