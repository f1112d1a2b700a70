//! The forwarding table: the site's rows, the rows that lead back, and where stations have been heard.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tandem_config::dnp3::{Forward, MAX_FORWARDS};

use crate::network::Whereabouts;

const FORMAT: u8 = 1;
/// How long a dynamic row outlasts its last use.
const DYNAMIC_LIFE: Duration = Duration::from_secs(300);
/// The most stations whose whereabouts are known. One more is reached as if it had not been heard.
const MAX_HEARD: usize = 4096;

/// Where a frame goes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Hop {
    pub(super) port: String,
    pub(super) dial: Option<String>,
    /// Where the destination was last heard, if the row goes by that.
    pub(super) whereabouts: Option<Whereabouts>,
    pub(super) is_fixed: bool,
}

/// A row that leads back to a station.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Dynamic {
    from: String,
    destination: u16,
    to: String,
}

/// What the router has learned. It is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Learned {
    dynamic: Vec<Dynamic>,
    /// By port and address.
    heard: BTreeMap<(String, u16), Whereabouts>,
}

/// One row of the table as it stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    /// A dynamic row has none.
    pub name: Option<String>,
    /// `static`, `fixed` or `dynamic`.
    pub kind: &'static str,
    /// Whether it is used.
    pub is_on: bool,
    /// The ports on which frames arrive.
    pub from: Vec<String>,
    /// The first and the last address that they are from.
    pub source: (u16, u16),
    /// And that they are for.
    pub destination: (u16, u16),
    /// The port on which they leave.
    pub to: String,
    /// Each of those destinations that has been heard there, and where, such as `udp 192.0.2.7:20000`.
    pub heard: Vec<(u16, String)>,
}

#[derive(Debug)]
pub(super) struct Table<'a> {
    rows: &'a [Forward],
    learned: Learned,
    /// That of each dynamic row.
    last_uses: Vec<Instant>,
    has_news: bool,
}

impl<'a> Table<'a> {
    /// Goes on from another node's memo. Its dynamic rows have their whole life before them.
    pub(super) fn new(rows: &'a [Forward], memo: &[u8], now: Instant) -> Self {
        let mut learned: Learned =
            memo.strip_prefix(&[FORMAT]).and_then(|bytes| postcard::from_bytes(bytes).ok()).unwrap_or_default();
        // The site may have changed since.
        let leads_to =
            |from: &String, to: &String| rows.iter().any(|row| row.is_on && row.to == *to && row.from.contains(from));
        learned.dynamic.retain(|row| leads_to(&row.to, &row.from));
        let mut table = Self { rows, last_uses: vec![now; learned.dynamic.len()], learned, has_news: false };
        table.forget_unwanted();
        table
    }

    /// The memo, if it has changed since the last call.
    pub(super) fn take_memo(&mut self) -> Option<Vec<u8>> {
        std::mem::take(&mut self.has_news)
            .then(|| postcard::to_extend(&self.learned, vec![FORMAT]).expect("plain data serializes"))
    }

    pub(super) fn has_news(&self) -> bool {
        self.has_news
    }

    fn listed(&self, port: &str, source: u16, destination: u16) -> Option<&'a Forward> {
        let fits = |row: &&Forward| row.source.contains(&source) && row.destination.contains(&destination);
        self.rows.iter().filter(|row| row.is_on && row.from.iter().any(|from| from == port)).find(fits)
    }

    /// Whether some row goes by where the station `address` is heard on `port`.
    fn follows(rows: &[Forward], dynamic: &[Dynamic], port: &str, address: u16) -> bool {
        rows.iter().any(|row| row.is_on && !row.is_fixed && row.to == port && row.destination.contains(&address))
            || dynamic.iter().any(|row| row.to == port && row.destination == address)
    }

    fn forget_unwanted(&mut self) {
        let Learned { dynamic, heard } = &mut self.learned;
        heard.retain(|(port, address), _| Self::follows(self.rows, dynamic, port, *address));
    }

    /// Where a frame goes that has come in on `port`, from `origin`.
    pub(super) fn forward(
        &mut self,
        port: &str,
        origin: Option<Whereabouts>,
        (source, destination): (u16, u16),
        now: Instant,
    ) -> Option<Hop> {
        let hop = self.hop(port, source, destination, now);
        let may_be_echo = |hop: &Hop| hop.port == port && origin.is_none();
        if let Some(hop) =
            hop.as_ref().filter(|hop| !may_be_echo(hop) && self.listed(&hop.port, destination, source).is_none())
        {
            self.lead_back(Dynamic { from: hop.port.clone(), destination: source, to: port.into() }, now);
        }
        let (Learned { dynamic, heard }, key) = (&mut self.learned, (port.to_owned(), source));
        if let Some(origin) = origin
            && Self::follows(self.rows, dynamic, port, source)
            && (heard.len() < MAX_HEARD || heard.contains_key(&key))
        {
            self.has_news |= heard.insert(key, origin) != Some(origin);
        }
        hop
    }

    fn hop(&mut self, port: &str, source: u16, destination: u16, now: Instant) -> Option<Hop> {
        let (port, dial, is_fixed) = match self.listed(port, source, destination) {
            Some(row) => (row.to.clone(), row.dial.clone(), row.is_fixed),
            None => {
                let place =
                    self.learned.dynamic.iter().position(|row| row.from == port && row.destination == destination)?;
                self.last_uses[place] = now;
                (self.learned.dynamic[place].to.clone(), None, false)
            }
        };
        let whereabouts = self.learned.heard.get(&(port.clone(), destination)).copied().filter(|_| !is_fixed);
        Some(Hop { port, dial, whereabouts, is_fixed })
    }

    fn lead_back(&mut self, row: Dynamic, now: Instant) {
        let dynamic = &mut self.learned.dynamic;
        match dynamic.iter().position(|known| (&known.from, known.destination) == (&row.from, row.destination)) {
            Some(place) => {
                self.has_news |= dynamic[place] != row;
                (dynamic[place], self.last_uses[place]) = (row, now);
            }
            None if self.rows.len() + dynamic.len() < MAX_FORWARDS => {
                dynamic.push(row);
                self.last_uses.push(now);
                self.has_news = true;
            }
            None => {}
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.last_uses.iter().min().map(|&used| used + DYNAMIC_LIFE)
    }

    pub(super) fn handle_time(&mut self, now: Instant) {
        while let Some(place) = self.last_uses.iter().position(|&used| now >= used + DYNAMIC_LIFE) {
            self.last_uses.remove(place);
            self.learned.dynamic.remove(place);
            self.has_news = true;
            self.forget_unwanted();
        }
    }
}

/// The site's `rows` and then the dynamic ones, by the router's `memo`.
pub fn forwarding_table(rows: &[Forward], memo: &[u8]) -> Vec<Row> {
    let Learned { dynamic, heard } = Table::new(rows, memo, Instant::now()).learned;
    let heard = |port: &String, (first, last)| {
        let place = |whereabouts: &Whereabouts| match whereabouts {
            Whereabouts::Tcp(address) => format!("tcp {address}"),
            Whereabouts::Udp(address) => format!("udp {address}"),
        };
        heard
            .range((port.clone(), first)..=(port.clone(), last))
            .map(|((_, address), at)| (*address, place(at)))
            .collect()
    };
    let listed =
        rows.iter().cloned().map(|Forward { name, from, source, destination, to, is_fixed, is_on, .. }| Row {
            name: Some(name),
            kind: if is_fixed { "fixed" } else { "static" },
            heard: if is_fixed { Vec::new() } else { heard(&to, destination.clone().into_inner()) },
            source: source.into_inner(),
            destination: destination.into_inner(),
            is_on,
            from,
            to,
        });
    let dynamic = dynamic.into_iter().map(|Dynamic { from, destination, to }| Row {
        name: None,
        kind: "dynamic",
        is_on: true,
        from: vec![from],
        source: (0, tandem_config::dnp3::MAX_ADDRESS),
        destination: (destination, destination),
        heard: heard(&to, (destination, destination)),
        to,
    });
    listed.chain(dynamic).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(from: &str, destination: u16, to: &str) -> Forward {
        let (name, from, to) = (format!("to{destination}"), vec![from.into()], to.into());
        Forward {
            name,
            from,
            source: 0..=99,
            destination: destination..=destination,
            to,
            dial: None,
            is_fixed: false,
            is_on: true,
        }
    }

    fn at(port: u16) -> Option<Whereabouts> {
        Some(Whereabouts::Udp(([192, 0, 2, 1], port).into()))
    }

    fn way(hop: Option<Hop>) -> Option<(String, Option<Whereabouts>)> {
        hop.map(|hop| (hop.port, hop.whereabouts))
    }

    #[test]
    fn the_first_row_that_is_on_and_fits_wins() {
        let rows = [
            Forward { is_on: false, ..row("lan", 20, "off") },
            row("other", 20, "wrong"),
            row("lan", 20, "radio"),
            row("lan", 20, "late"),
        ];
        let (now, mut table) = (Instant::now(), Table::new(&rows, &[], Instant::now()));
        assert_eq!(way(table.forward("lan", None, (1, 20), now)), Some(("radio".into(), None)));
        assert_eq!([(100, 20), (1, 21)].map(|addresses| table.forward("lan", None, addresses, now)), [None, None]);
    }

    #[test]
    fn a_dynamic_row_leads_back_follows_its_station_and_lapses_unless_it_is_used() {
        let (rows, now) = ([row("lan", 20, "radio")], Instant::now());
        let mut table = Table::new(&rows, &[], now);
        assert_eq!(table.forward("radio", None, (20, 1), now), None);
        [at(1), at(2)].into_iter().for_each(|origin| _ = table.forward("lan", origin, (1, 20), now));
        let mut table = Table::new(&rows, &table.take_memo().unwrap(), now);
        for (lives, expected) in [(0.9, Some(("lan".into(), at(2)))), (1.8, Some(("lan".into(), at(2)))), (2.9, None)] {
            table.handle_time(now + DYNAMIC_LIFE.mul_f64(lives));
            assert_eq!(way(table.forward("radio", None, (20, 1), now + DYNAMIC_LIFE.mul_f64(lives))), expected);
        }
        assert_eq!(table.learned, Learned::default());
    }

    #[test]
    fn a_static_row_learns_and_a_fixed_one_does_not() {
        for is_fixed in [false, true] {
            let (rows, now) =
                ([row("lan", 20, "radio"), Forward { is_fixed, ..row("radio", 1, "lan") }], Instant::now());
            let mut table = Table::new(&rows, &[], now);
            table.forward("lan", at(7), (1, 20), now);
            assert_eq!(
                way(table.forward("radio", None, (20, 1), now)),
                Some(("lan".into(), at(7).filter(|_| !is_fixed)))
            );
            assert!(table.learned.dynamic.is_empty());
        }
    }

    #[test]
    fn a_full_table_forwards_without_adding_a_row() {
        let (rows, now) = ([Forward { source: 0..=999, ..row("lan", 2000, "radio") }], Instant::now());
        let mut table = Table::new(&rows, &[], now);
        assert!((0..200).all(|source| table.forward("lan", at(1), (source, 2000), now).is_some()));
        assert_eq!(forwarding_table(&rows, &table.take_memo().unwrap()).len(), MAX_FORWARDS);
    }
}
