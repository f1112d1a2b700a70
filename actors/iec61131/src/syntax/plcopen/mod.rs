//! Projects in PLCopen's TC6 XML, versions 2.0 and 2.01.

mod chart;
mod diagram;
mod interface;
mod network;
mod xml;

use self::{diagram::Diagram, network::Network, xml::Element};
use super::{
    Expression, Item, Statement, Unit, UnitKind,
    parser::{NO_CLASSES, Parser},
};
use crate::diagnostic::{Dialect, File, Result};

/// What all the parts of a project are read with.
struct Project<'a> {
    /// The names that may stand before a global variable's.
    lists: Vec<String>,
    dialect: Dialect,
    root: &'a Element,
}

pub(super) fn parse(file: &mut File, number: usize, lists: &[String]) -> Result<Vec<Item>> {
    let root = xml::parse(&file.source.text, number)?;
    if root.name != "project" {
        return root.spot.fail("this is no PLCopen project; export it as PLCopen XML");
    }
    let product =
        root.child("fileHeader").and_then(|header| header.get("productName")).unwrap_or_default().to_uppercase();
    // Many makers sell CODESYS under names of their own.
    let has_its_marks = root.find("pou").into_iter().any(|pou| pou.added("ObjectId").is_some());
    if has_its_marks || product.contains("CODESYS") || product.contains("TWINCAT") {
        file.source.dialect = Dialect::Codesys;
    }
    note_landmarks(&root, &mut file.landmarks);
    let own = root.find("globalVars").into_iter().filter_map(|list| list.get("name")).map(str::to_ascii_uppercase);
    Project { lists: own.chain(lists.iter().cloned()).collect(), dialect: file.source.dialect, root: &root }.items()
}

/// Notes what errors are to call each program unit, and each element of one.
fn note_landmarks(element: &Element, landmarks: &mut Vec<(std::ops::Range<usize>, String)>) {
    let label = element.get("name").or(element.get("instanceName")).or(element.get("typeName"));
    let description = match (&*element.name, element.get("localId"), label) {
        (kind, Some(id), Some(label)) => Some(format!("{kind} {id} ({label})")),
        (kind, Some(id), None) => Some(format!("{kind} {id}")),
        ("pou", _, Some(name)) => Some(format!("{} {name}", element.get("pouType").unwrap_or("unit"))),
        (kind @ ("action" | "transition" | "dataType" | "variable"), _, Some(name)) => Some(format!("{kind} {name}")),
        _ => None,
    };
    landmarks.extend(
        description.map(|text| (element.range(), text.chars().filter(|c| !c.is_control()).take(200).collect())),
    );
    element.children.iter().for_each(|child| note_landmarks(child, landmarks));
}

impl Project<'_> {
    fn items(&self) -> Result<Vec<Item>> {
        let (units, mut items) = (self.root.find("pou"), Vec::new());
        for data_type in self.root.find("dataType") {
            items.push(Item::Type(self.data_type(data_type)?));
        }
        let of_units = units.iter().flat_map(|pou| pou.all_in("interface", "globalVars"));
        for list in self.root.find("globalVars").into_iter().chain(of_units) {
            items.extend(self.globals(list)?.into_iter().map(Item::Global));
        }
        let mut units = units.into_iter().map(|pou| self.unit(pou)).collect::<Result<Vec<_>>>()?;
        self.schedule(&mut units)?;
        Ok(items.into_iter().chain(units.into_iter().map(Item::Unit)).collect())
    }

    /// If the project has tasks, only their programs run, and in their order.
    fn schedule(&self, units: &mut [Unit]) -> Result<()> {
        let is_on_event = |task: &&Element| {
            let kind = task.added("TaskSettings").and_then(|settings| settings.get("KindOfTask"));
            task.get("single").is_some() || kind.is_some_and(|kind| !matches!(kind, "Cyclic" | "Freewheeling"))
        };
        if let Some(task) = self.root.find("task").into_iter().find(is_on_event) {
            return task.spot.fail("tasks that run on an event are not supported; call the program under an IF");
        }
        let mut order = Vec::new();
        for instance in self.root.find("pouInstance") {
            let name = instance.name_in("typeName").or_else(|_| instance.name_in("name"))?;
            if order.contains(&name.key()) {
                return name.spot.fail(format!("{} can run only once; make it a function block", name.text));
            } else if !units.iter().any(|unit| unit.kind == UnitKind::Program && unit.name.key() == name.key()) {
                return name.spot.fail(format!("this project has no program {}; remove it from its task", name.text));
            }
            order.push(name.key());
        }
        let place = |unit: &Unit| order.iter().position(|key| *key == unit.name.key());
        units.iter_mut().for_each(|unit| unit.is_idle = !order.is_empty() && place(unit).is_none());
        units.sort_by_cached_key(place);
        Ok(())
    }

    fn unit(&self, pou: &Element) -> Result<Unit> {
        let kind = match pou.need("pouType")? {
            "function" => UnitKind::Function,
            "functionBlock" => UnitKind::FunctionBlock,
            "program" => UnitKind::Program,
            _ => return pou.spot.fail("a `pouType` is function, functionBlock or program"),
        };
        let parts = [Some(pou), pou.child("interface")].into_iter().flatten();
        if let Some(it) =
            parts.flat_map(|part| ["Method", "Property", "Inheritance"].map(|name| part.added(name))).flatten().next()
        {
            return it.spot.fail(NO_CLASSES);
        }
        let mut unit = Unit::new(kind, pou.name_in("name")?);
        pou.child("interface").map(|interface| self.interface(interface, &mut unit)).transpose()?;
        // A chart in one action may name any other.
        let actions: Vec<_> = pou.all_in("actions", "action").collect();
        unit.actions = actions.iter().map(|action| Ok((action.name_in("name")?, Vec::new()))).collect::<Result<_>>()?;
        for (place, action) in actions.into_iter().enumerate() {
            unit.actions[place].1 = self.body(action.need_child("body")?, pou, &mut unit)?;
        }
        for body in pou.all("body") {
            let statements = self.body(body, pou, &mut unit)?;
            unit.body.push(Statement { spot: body.spot, action: super::Action::Block(statements) });
        }
        Ok(unit)
    }

    fn body(&self, body: &Element, pou: &Element, unit: &mut Unit) -> Result<Vec<Statement>> {
        let code = language_of(body)?;
        match &*code.name {
            "ST" => self.parser(code)?.whole(Parser::labelled_statements),
            "IL" => Ok(self.parser(code)?.whole(|parser| parser.instructions(unit))?.0),
            "SFC" => self.chart(&Diagram::read(code)?, pou, unit),
            _ => Network::new(self, &Diagram::read(code)?, unit).run_all(),
        }
    }

    fn parser<'e>(&'e self, holder: &'e Element) -> Result<Parser<'e>> {
        Parser::new(&holder.text, |offset| holder.place(offset), &self.lists)
    }

    /// The expression that is the text of `holder`, unless that has been left empty.
    fn expression(&self, holder: Option<&Element>) -> Result<Option<Expression>> {
        let holder = holder.filter(|holder| !matches!(holder.text.trim(), "" | "???"));
        holder.map(|holder| self.parser(holder)?.whole(Parser::expression)).transpose()
    }

    /// What `parse` makes of an `attribute` of `element`.
    fn attribute<T>(
        &self,
        element: &Element,
        attribute: &str,
        parse: impl FnOnce(&mut Parser<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        element.get(attribute).map(|text| Parser::new(text, |_| element.spot, &self.lists)?.whole(parse)).transpose()
    }
}

/// The child of `body` that has its code. CODESYS keeps a free diagram beside an empty text.
fn language_of(body: &Element) -> Result<&Element> {
    let standard = body.children.iter().find(|child| matches!(&*child.name, "ST" | "IL" | "FBD" | "LD" | "SFC"));
    body.added("CFC").or(standard).ok_or_else(|| body.spot.error("this body is in no language of IEC 61131-3"))
}
