//! The router's actor: it passes frames from port to port as they are.

mod table;

use std::{
    collections::{BTreeMap, HashMap, VecDeque, hash_map::Entry},
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt, StreamExt,
    future::{BoxFuture, join_all},
    stream::{self, FuturesUnordered},
};
use tandem_actor::{Backoff, Counter, Duty, Hold, Link, promise, until};
use tandem_config::dnp3::Forward;
use tandem_ports::Unsent;

use self::table::{Hop, Table};
pub use self::table::{Row, forwarding_table};
use crate::{
    link::Frame,
    network::{Berth, Claim, Gate, News, Path, Used},
};

/// A frame that cannot leave within this time, beside that of a modem's call, is dropped. It may be a command.
const PATIENCE: Duration = Duration::from_secs(5);
/// The most frames that wait for one destination, and the most destinations with frames waiting.
const MAX_WAITING: usize = 64;
const MAX_HOPS: usize = 256;
/// The least time between memos.
const MEMO_PERIOD: Duration = Duration::from_millis(100);
const CALL_PAUSES: Backoff = Backoff::new(Duration::from_millis(50), Duration::from_secs(5));
const ROUND: Duration = Duration::from_secs(60);

/// Passes frames among the ports of `berths`, which are by name, whenever this node holds `duty`.
pub async fn run_router<D: Duty>(duty: D, berths: Arc<BTreeMap<String, Berth>>, rows: Arc<Vec<Forward>>) {
    loop {
        let hold = duty.granted().await;
        let (mut gates, mut news) = (BTreeMap::new(), stream::SelectAll::new());
        for (name, berth) in berths.iter() {
            let tap = berth.tap(Claim::Rest, duty.monitor(), &hold.lease()).await;
            gates.insert(name.as_str(), tap.gate.clone());
            news.push(stream::unfold(tap, async move |mut tap| Some(((name.as_str(), tap.next().await), tap))).boxed());
        }
        let table = Table::new(&rows, &hold.memo().unwrap_or_default(), Instant::now());
        let mut router = Router {
            duty: &duty,
            hold: &hold,
            gates: &gates,
            table,
            waiting: HashMap::new(),
            sending: FuturesUnordered::new(),
            used: Vec::new(),
        };
        tokio::select! {
            () = hold.ending() => {}
            () = router.run(&mut news) => {}
            _ = join_all(gates.values().map(stay_connected)) => {}
        }
        router.table.take_memo().into_iter().for_each(|memo| hold.write_memo(memo));
    }
}

/// A station beyond a port that only connects can be heard only while that is connected.
async fn stay_connected(gate: &Gate) {
    let mut pauses = CALL_PAUSES;
    while gate.port.can_call(None) && !gate.port.calls_on_demand() {
        if let Ok(path) = gate.call(0, None, PATIENCE).await {
            let began = Instant::now();
            path.take_up().ended().await;
            if began.elapsed() > PATIENCE {
                pauses.reset();
            }
        }
        tokio::time::sleep(pauses.pause()).await;
    }
    std::future::pending::<()>().await;
}

struct Parcel {
    frame: Frame,
    origin: Arc<Path>,
    arrived: Instant,
}

struct Router<'a, D: Duty> {
    duty: &'a D,
    hold: &'a D::Hold,
    gates: &'a BTreeMap<&'a str, Gate>,
    table: Table<'a>,
    /// Each hop with a frame on its way has an entry, so that a slow one holds up no other.
    waiting: HashMap<Hop, VecDeque<Parcel>>,
    sending: FuturesUnordered<BoxFuture<'a, (Hop, Result<(), String>)>>,
    /// The connections that frames have come by. A route that shares one must not close it.
    used: Vec<Used>,
}

impl<'a, D: Duty> Router<'a, D> {
    async fn run(&mut self, news: &mut (impl StreamExt<Item = (&'a str, News)> + Unpin)) {
        let mut next_memo = Instant::now();
        loop {
            promise(2 * ROUND);
            let now = Instant::now();
            self.table.handle_time(now);
            if now >= next_memo
                && let Some(memo) = self.table.take_memo()
            {
                self.hold.write_memo(memo);
                next_memo = now + MEMO_PERIOD;
            }
            let deadlines = [self.table.deadline(), self.table.has_news().then_some(next_memo), Some(now + ROUND)];
            tokio::select! {
                biased;
                Some((hop, sent)) = self.sending.next() => self.handle_sent(hop, sent),
                Some((port, news)) = news.next() => match news {
                    News::Frame(origin, frame, arrived) => self.handle_frame(port, Parcel { frame, origin, arrived }),
                    News::State(_) => self.report(Link::Down("no frame has been forwarded".into())),
                    News::Caller { .. } => {}
                },
                () = until(deadlines.into_iter().flatten().min()) => {}
            }
        }
    }

    fn report(&self, link: Link) {
        self.duty.report(self.gates.values().find_map(Gate::fault).map_or(link, Link::Failed));
    }

    fn handle_frame(&mut self, port: &str, parcel: Parcel) {
        let (Frame { source, destination, .. }, origin) = (&parcel.frame, &parcel.origin);
        let Some(hop) = self.table.forward(port, origin.whereabouts(), (*source, *destination), parcel.arrived) else {
            return;
        };
        if origin.is_connection() && !self.used.iter().any(|path| path.is_same(origin)) {
            self.used.retain(|path| !path.has_ended());
            self.used.push(origin.clone().take_up());
        }
        let has_room = self.waiting.len() < MAX_HOPS;
        match self.waiting.entry(hop.clone()) {
            Entry::Occupied(mut queue) if queue.get().len() < MAX_WAITING => queue.get_mut().push_back(parcel),
            Entry::Vacant(free) if has_room => {
                free.insert(VecDeque::new());
                self.send(hop, parcel);
            }
            _ => self.duty.monitor().count(Counter::Timeouts),
        }
    }

    fn handle_sent(&mut self, hop: Hop, sent: Result<(), String>) {
        self.duty.monitor().add(Counter::Timeouts, sent.is_err().into());
        self.report(sent.map_or_else(|reason| Link::Down(format!("port.{}: {reason}", hop.port)), |()| Link::Up));
        match self.waiting.get_mut(&hop).and_then(VecDeque::pop_front) {
            Some(parcel) => self.send(hop, parcel),
            None => drop(self.waiting.remove(&hop)),
        }
    }

    fn send(&mut self, hop: Hop, parcel: Parcel) {
        let (duty, hold, gate) = (self.duty, self.hold, &self.gates[hop.port.as_str()]);
        self.sending.push(
            async move { (deliver(duty, hold, gate, &hop, parcel).await, hop) }.map(|(sent, hop)| (hop, sent)).boxed(),
        );
    }
}

async fn deliver<D: Duty>(
    duty: &D,
    hold: &D::Hold,
    gate: &Gate,
    hop: &Hop,
    Parcel { frame, origin, arrived }: Parcel,
) -> Result<(), String> {
    let is_found_by_calling = hop.is_fixed || (hop.whereabouts.is_none() && gate.port.can_call(None));
    let path = match gate.find(hop.whereabouts).filter(|_| !is_found_by_calling) {
        Some(path) => path,
        None => gate.call(frame.destination, hop.dial.clone(), PATIENCE).await?,
    };
    // It is an echo, or its destination has heard it already.
    if path.is_same(&origin) {
        return Ok(());
    }
    path.forbid_lateness(PATIENCE);
    loop {
        hold.firm().await.map_err(|deposed| deposed.to_string())?;
        let left =
            (PATIENCE + gate.port.time_to_call()).checked_sub(arrived.elapsed()).ok_or("a frame waited too long")?;
        match path.send(&frame.bytes(), &hold.lease(), duty.monitor(), left).await {
            Err(Unsent::NotOwner) => {}
            sent => {
                return sent.map(|()| duty.monitor().count(Counter::FramesOut)).map_err(|unsent| unsent.to_string());
            }
        }
    }
}
