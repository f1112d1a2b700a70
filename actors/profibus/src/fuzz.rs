//! What the fuzz target runs. It takes any bytes, and panics only if the code under test is wrong.

use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

use tandem_actor::{Dissector, Moment};
use tandem_config::{DeviceProtocol, Source, profibus::Settings};
use tandem_points::Timestamp;

use crate::{
    ProfibusDissector,
    fdl::{Framer, Piece, Telegram},
    memo::Memo,
    process::Process,
    slave::{Slave, service},
};

pub(crate) const MASTER: u8 = 2;
pub(crate) const ADDRESS: u8 = 14;
pub(crate) const MAILBOX_MODULES: [u8; 14] = *b"\x5F\x5F\x5F\x5F\x5F\x5F\x53\x6F\x6F\x6F\x6F\x6F\x6F\x63";
/// 2024-02-29 13:45:30.250.
pub(crate) const NOW: Timestamp = Timestamp::from_millis(1_709_214_330_250);

/// Those of the device `plc`, with these further `keys` and this point list.
pub(crate) fn settings(keys: &str, points: &str) -> Settings {
    let settings = format!(
        "format = 1\nname = 't'\npoints = 'p'\n[node.a]\n[port.dp]\nserial = '/dev/null'\nformat = '8E1'\n\
         [device.plc]\nprotocol = 'profibus'\nport = 'dp'\naddress = {ADDRESS}\n{keys}"
    );
    let loaded = tandem_config::parse(&Source { settings, files: [("p".into(), points.into())].into() });
    match loaded.site.map(|mut site| site.devices.remove(0).protocol) {
        Some(DeviceProtocol::Profibus(settings)) => settings,
        _ => panic!("{:#?}", loaded.problems),
    }
}

/// A slave with its master's end of the line.
pub(crate) struct Bench<'a> {
    pub(crate) slave: Slave<'a>,
    pub(crate) process: Process<'a>,
    pub(crate) now: Moment,
    /// That of the master's next request.
    pub(crate) count: bool,
}

impl<'a> Bench<'a> {
    pub(crate) fn new(settings: &'a Settings, memo: &Memo) -> Self {
        let now = Moment { instant: Instant::now(), wall: NOW };
        Self {
            slave: Slave::new(settings, 19200),
            process: Process::new(settings, memo, |_| 0.0, now),
            now,
            count: true,
        }
    }

    pub(crate) fn pass(&mut self, millis: u64) {
        self.now.instant += Duration::from_millis(millis);
        self.process.handle_time(self.now);
    }

    pub(crate) fn hear(&mut self, telegram: &Telegram) -> Option<Vec<u8>> {
        self.slave.handle(telegram, self.now.instant, &mut self.process)
    }

    /// Gives the data of the reply, unless the service is refused.
    pub(crate) fn ask(&mut self, to_service: Option<u8>, data: &[u8]) -> Option<Vec<u8>> {
        let (control, from_service) = (0x5D | u8::from(self.count) << 5, to_service.map(|_| 62));
        let mut framer = Framer::default();
        self.count = !self.count;
        framer.handle_bytes(&self.hear(&Telegram {
            to: ADDRESS,
            from: MASTER,
            control,
            to_service,
            from_service,
            data: data.into(),
        })?);
        match framer.poll().filter(|_| framer.is_empty()).expect("a reply is one piece") {
            Piece::Acknowledgement => Some(Vec::new()),
            Piece::Telegram(reply) => (!reply.data.is_empty()).then_some(reply.data),
            piece => panic!("the reply is {piece:?}"),
        }
    }

    /// With Sync, Freeze, a watchdog of 300 ms and group 2.
    pub(crate) fn start(mut self, modules: &[u8]) -> Self {
        self.ask(Some(service::PARAMETERS), &[0xB8, 30, 1, 0, 0x05, 0xA5, 2, 0]);
        self.ask(Some(service::CHECK_MODULES), modules);
        self
    }
}

/// Gives `bytes` to a slave in data exchange: as they are, as sound telegrams, and as blocks in its mailbox.
pub fn slave(bytes: &[u8]) {
    const POINTS: &str = "name,kind,device,address,type,plc.event,plc.stale\n\
        a,binary,plc,word:200.0,,single 0,word:600.0\nb,double,plc,word:200.15,,double 0,\nc,step,plc,word:3999.8,,step 0,\n\
        d,analog,plc,word:3998,f32,normalised 0,\ne,analog,plc,word:1,f32,float 0,\nf,counter,plc,word:3,,counter 0,";
    static SETTINGS: LazyLock<Settings> =
        LazyLock::new(|| settings("mailbox = true\ntime_zone = 'Europe/Berlin'", POINTS));
    let (mut bench, mut framer) =
        (Bench::new(&SETTINGS, &Memo::decode(bytes, true)).start(&MAILBOX_MODULES), Framer::default());
    for part in bytes.chunks(40) {
        let mut block = [part, &[0; 200]].concat()[..200].to_vec();
        block[199] = block[0];
        assert_eq!(bench.ask(None, &block).map(|reply| reply.len()), Some(200));
        bench.process.answer_request(|| 0);
        bench.process.take_news();
        let is_sound = |&(id, sample): &(tandem_points::PointId, tandem_points::Sample)| {
            SETTINGS.points[id.index()].kind.check(sample.value).is_ok()
        };
        assert!(bench.process.take_effects().events.iter().all(is_sound));
    }
    for part in bytes.split(|&byte| byte == 0xFE) {
        let [control, service, ref data @ ..] = part[..part.len().min(246)] else { continue };
        let (to_service, data) = ((service != 0).then_some(service), data.into());
        framer.handle_bytes(
            &Telegram { to: ADDRESS, from: MASTER, control, to_service, from_service: None, data }.encode(),
        );
    }
    framer.handle_bytes(bytes);
    while let Some(piece) = framer.poll() {
        if let Piece::Telegram(telegram) = piece {
            bench.pass(u64::from(telegram.control));
            assert!(bench.hear(&telegram).is_none_or(|reply| reply.len() <= 255));
            bench.process.take_news();
        }
    }
    ProfibusDissector::default().describe(bytes);
}
