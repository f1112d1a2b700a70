//! What can be told of a binding only once all of it has been read.

use std::collections::HashSet;

use tandem_profile::{Items, Required};

use super::{
    Call, Condition, Member, Role, Template,
    reader::{Binder, Leaf},
    services,
};
use crate::{
    problem::{Flaw, quoted},
    settings::Section,
};

impl Binder<'_> {
    pub(super) fn warn_of_unbound(&self, section: &mut Section<'_>, others: &[Template]) {
        fn left_out<T>(items: &Items<T>, bound: &HashSet<&str>) -> Option<Flaw> {
            let mandatory = items.iter().filter(|item| item.required.is_some_and(Required::is_mandatory));
            let names: Vec<_> =
                mandatory.filter(|it| !bound.contains(&*it.name)).map(|it| quoted(&it.name)).take(24).collect();
            let message = format!("the profile has as mandatory, and the binding leaves out: {}", names.join(", "));
            (!names.is_empty()).then(|| Flaw::new(message, "bind them, if the device gives them over Modbus"))
        }
        let parameters = self.leaves.iter().map(|leaf| &*self.field(leaf.spots[0]).parameter).collect();
        let services = others.iter().filter(|it| matches!(it.role, Role::Service(_))).map(|it| &*it.name).collect();
        left_out(&self.profile.parameters, &parameters).into_iter().for_each(|flaw| section.warn("parameter", flaw));
        left_out(&self.profile.services, &services).into_iter().for_each(|flaw| section.warn("service", flaw));
    }

    /// Tells each block what is wanted of it, and checks that it can do that.
    pub(super) fn settle_blocks(&mut self, section: &mut Section<'_>, templates: &[Template], identity: &Condition) {
        for Leaf { spots, source, hold, .. } in &self.leaves {
            let member = Member { source: *source, is_pulsed: hold.is_some() };
            spots.iter().for_each(|spot| self.blocks[spot.block].members[spot.field] = member);
        }
        let read = templates.iter().flat_map(|template| template.role.sources()).chain(identity.spots());
        let mut is_polled = vec![false; self.blocks.len()];
        read.for_each(|spot| is_polled[spot.block] = true);
        let written: HashSet<_> = templates.iter().filter_map(|it| it.role.target()).map(|spot| spot.block).collect();
        self.blocks.iter_mut().zip(is_polled).for_each(|(block, is_polled)| block.is_polled = is_polled);
        for (place, block) in self.blocks.iter().enumerate() {
            let name = &block.name;
            if written.contains(&place) {
                self.check_written(place, &written).unwrap_or_else(|flaw| section.refuse(flaw));
            }
            if !block.is_polled && !written.contains(&place) {
                let cure = "remove it; text is no point, and what is `primary` elsewhere is taken from there";
                section.refuse(Flaw::new(format!("nothing is read from {name}, or written to it"), cure));
            } else if !block.is_polled && block.poll.is_some() {
                section.refuse(Flaw::new(format!("nothing is read from {name}"), "remove its `poll`"));
            }
        }
        for template in templates {
            let Role::Service(Call::Write(spot, _)) = template.role else { continue };
            services::check_alone(self, spot, &written).unwrap_or_else(|flaw| section.refuse(flaw.of(&template.name)));
        }
        if !self.blocks.iter().any(|block| block.is_polled) {
            let cure = "add a line such as: assembly.\"Status\" = { table = \"input\", address = 0 }";
            section.refuse(Flaw::new("nothing is read from the device", cure));
        }
    }

    fn check_written(&self, place: usize, written: &HashSet<usize>) -> Result<(), Flaw> {
        let block = &self.blocks[place];
        let mut earlier = (0..place).filter(|other| written.contains(other)).map(|other| &self.blocks[other]);
        if let Some(other) = earlier.find(|other| other.overlaps(block.table, &block.cells())) {
            let message = format!("{} and {} are both written, and overlap", other.name, block.name);
            return Err(Flaw::new(message, "give each its own addresses"));
        }
        // A command has one value, and no value of another member is ever made up.
        let targets = self.leaves.iter().filter_map(|leaf| leaf.target);
        let commanded: Vec<_> = targets.filter(|spot| spot.block == place).collect();
        let is_needed = |field| commanded.iter().any(|spot| spot.field != field);
        let mut members = block.members.iter().enumerate().filter(|_| !block.is_readable);
        match members.find(|&(field, member)| member.source.is_none() && !member.is_pulsed && is_needed(field)) {
            Some((field, _)) => {
                let member = quoted(&block.layout.fields[field].name);
                let message = format!("{} is written whole and cannot be read, so {member} would be lost", block.name);
                Err(Flaw::new(message, "bind a place from which that is read, or leave the assembly out"))
            }
            None => Ok(()),
        }
    }
}
