//! The points that call a device's services.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use tandem_profile::{Service, Simple};

use super::{
    Call, Spot, Template,
    condition::read_raw,
    reader::{Binder, Leaf, never},
};
use crate::{
    problem::{Flaw, quoted},
    settings::{Section, value},
};

const USUAL_HOLD: Duration = Duration::from_millis(250);
/// For a call that is over once it is accepted.
const NO_HOLD: Duration = Duration::from_millis(1);

pub(super) fn read(name: &str, section: &mut Section<'_>, binder: &mut Binder<'_>) -> Option<Template> {
    let trigger = |value| {
        let (name, leaf) = (value::text(value)?, binder.leaf(value::text(value)?)?);
        Ok((leaf, binder.leaves[leaf].target.ok_or_else(|| never("written", name))?))
    };
    let (pulse, write) = (section.optional("pulse", trigger), section.optional("write", trigger));
    let hold = section.optional("hold", value::duration("1ms", "60s")).unwrap_or(USUAL_HOLD);
    let raw = match write {
        Some((_, spot)) => section.required("value", "value = 1", |value| read_raw(value, binder.field(spot))),
        None => section.optional("value", |_| Ok(())).and(None),
    };
    section.needs(&["hold"], section.has("pulse"), "`pulse`");
    section.needs(&["value"], section.has("write"), "`write`");
    section.optional("await", |_| {
        let cure = "remove the key, and watch a point or a state for the result";
        Err::<(), _>(Flaw::new("a command ends when the device has accepted it, and cannot wait for more", cure))
    });
    let service = section.accept(binder.find(&binder.profile.services, name))?;
    let results = section.accept(check_groups(service, binder))?;
    let (call, hold) = match (section.has("pulse"), section.has("write")) {
        (true, false) => {
            let (leaf, spot) = pulse?;
            if binder.field(spot).simple != Simple::Bool {
                section.error("pulse", Flaw::new("only a BOOL is pulsed", "use `write` and `value`"));
            }
            binder.leaves[leaf].hold.get_or_insert(hold);
            (Call::Pulse(spot), hold)
        }
        (false, true) => (Call::Write(write?.1, raw?), NO_HOLD),
        (false, false) if service.request.is_none() && !results.is_empty() => (Call::Read(results), NO_HOLD),
        _ => {
            let cure = "write pulse = \"Trip reset\", or write = \"Command code\" with a `value`";
            return section.accept(Err(Flaw::new("it takes either `pulse` or `write`", cure)));
        }
    };
    Some(Template::of_service(service, call, hold))
}

/// Checks that its arguments can be written and its results read, and gives the blocks of those.
fn check_groups(service: &Service, binder: &Binder<'_>) -> Result<Vec<usize>, Flaw> {
    let blocks = |group: &Option<String>, verb, spot_of: fn(&Leaf) -> Option<Spot>| {
        let parameters = group.as_ref().map(|group| binder.profile.parameters_in(group)).unwrap_or_default();
        let (names, mut found) = (HashSet::<&String>::from_iter(parameters.iter().map(|it| &it.name)), HashMap::new());
        for spot in binder.leaves.iter().filter_map(spot_of) {
            let field = binder.field(spot);
            if field.simple.is_text() && names.contains(&field.parameter) {
                let message = format!("{} is text, which no point can hold", quoted(&field.name));
                return Err(Flaw::new(message, "leave the service out"));
            }
            found.insert(&field.parameter, spot.block);
        }
        let blocks = parameters.iter().map(|it| found.get(&it.name).copied().ok_or_else(|| never(verb, &it.name)));
        let mut blocks = blocks.collect::<Result<Vec<_>, _>>()?;
        blocks.sort_unstable();
        blocks.dedup();
        Ok(blocks)
    };
    blocks(&service.request, "written", |leaf| leaf.target)?;
    blocks(&service.response, "read", |leaf| leaf.source)
}

/// Checks that no write of another value takes the trigger at `spot` along, and so calls its service again.
pub(super) fn check_alone(binder: &Binder<'_>, spot: Spot, written: &HashSet<usize>) -> Result<(), Flaw> {
    let name = &binder.field(spot).name;
    let leaf = &binder.leaves[binder.leaf(name)?];
    if leaf.hold.is_some() {
        return Err(Flaw::new(format!("another service pulses {}", quoted(name)), "use `pulse` for both"));
    }
    let mut blocks = leaf.spots.iter().filter(|it| written.contains(&it.block)).map(|it| &binder.blocks[it.block]);
    blocks.find(|block| block.members.len() > 1).map_or(Ok(()), |block| {
        let message = format!("each write of {} would repeat {}, and so the service", block.name, quoted(name));
        Err(Flaw::new(message, "bind the trigger as a `parameter` by itself and not that assembly, or use `pulse`"))
    })
}
