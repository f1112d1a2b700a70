//! The points that devices have from their bindings. They need no row, and one only adds to them.

use tandem_points::PointId;

use super::{MAX_POINTS, PointReader, Row, read_name};
use crate::{
    DeviceProtocol, Point, Pulsing,
    binding::{self, Binding, Bound},
    problem::Flaw,
    settings::value,
};

impl PointReader<'_> {
    fn bound(&mut self, device: usize) -> Option<&mut Bound> {
        let DeviceProtocol::Modbus(settings) = &mut self.draft.devices[device].1.as_mut()?.protocol else {
            return None;
        };
        settings.bound.as_mut()
    }

    /// Reads a row whose `name` begins with that of a device with a binding, and says whether it is one.
    ///
    /// All such names are the binding's, so that a misspelt one cannot become a memory point that accepts commands.
    pub(super) fn read_bound(&mut self, name: &str, row: &mut Row<'_>) -> bool {
        let Some((prefix, own)) = name.split_once('.') else { return false };
        let Some(&device) = self.devices.get(&prefix.to_lowercase()) else { return false };
        let Some(binding) = self.bound(device).map(|bound| bound.binding.clone()) else { return false };
        match binding.names.get(&own.to_lowercase()) {
            Some(&template) => self.add_bound(device, &binding, template, row),
            // The binding's own error has been reported.
            None if binding.templates.is_empty() => {}
            None => {
                let known = binding.templates.iter().map(|template| &*template.name);
                row.error(Flaw::unknown(&format!("point of {prefix}"), own, known).of("name"));
            }
        }
        true
    }

    /// Adds those that no row has named. `blank` has no cells.
    pub(super) fn add_unlisted(&mut self, blank: &mut Row<'_>) {
        for device in 0..self.draft.devices.len() {
            let Some(Bound { binding, points }) = self.bound(device).cloned() else { continue };
            let mut is_listed = vec![false; binding.templates.len()];
            points.iter().for_each(|point| is_listed[point.template] = true);
            for template in (0..is_listed.len()).filter(|&template| !is_listed[template]) {
                if self.lines.len() == MAX_POINTS {
                    let message = format!("with those of the bindings, there are more than {MAX_POINTS} points");
                    return blank.error(Flaw::new(message, "split the site"));
                }
                self.add_bound(device, &binding, template, blank);
            }
        }
    }

    fn add_bound(&mut self, device: usize, binding: &Binding, template: usize, row: &mut Row<'_>) {
        let (owner, usual) = (self.draft.devices[device].0.clone(), &binding.templates[template]);
        let own = row.optional("kind", |word| usual.as_kind(value::choose("kind", word, &self.kinds)?));
        let (own, name) = (own.as_ref().unwrap_or(usual), format!("{owner}.{}", usual.name));
        row.accept(read_name(&name));
        if row.text("device").is_some_and(|given| !given.eq_ignore_ascii_case(&owner)) {
            row.error(Flaw::new(format!("the point is of {owner}"), "leave this cell empty").of("device"));
        }
        for column in ["address", "type", "order"] {
            row.forbid(column, "the binding says where the point is", "leave this cell empty");
        }
        let (id, kind) = (PointId::new(self.lines.len()), own.kind);
        self.lines.push(row.line);
        let point = Point {
            id,
            name: name.into(),
            kind,
            device: device.try_into().ok(),
            datum: None,
            units: self.share_units(row.text("units").unwrap_or(&own.units)),
            description: row.text("description").unwrap_or(&own.description).into(),
            rules: self.read_rules(kind, true, &own.attributes, row),
            interlock: None,
            pairing: None,
            pulsing: Pulsing::Here,
            encoding: own.encoding,
        };
        self.register(&point, row);
        self.bound(device).into_iter().for_each(|bound| bound.points.push(binding::Point { id, kind, template }));
        self.add(point, row);
    }
}
