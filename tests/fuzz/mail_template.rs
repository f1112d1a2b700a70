#![no_main]

use tandem_config::{RouteProtocol, Source, mail::Piece};

const SITE: &str = "format = 1\nname = 's'\npoints = 'p'\n[node.a]\n\
    [port]\ndp = { serial = '/dev/null', format = '8E1' }\nsmtp = { connect = '127.0.0.1:25' }\n\
    [device]\nplc = { protocol = 'profibus', port = 'dp', address = 3 }\n\
    [route.mail]\nprotocol = 'smtp'\nport = 'smtp'\nfrom = 'a@b'\nwords = 'plc'\n\
    report.r = { trigger = 'a', equals = 1, to = 'a@b', template = 't' }";
const POINTS: &str = "name,kind,device,address,type\na,analog,plc,word:0,\nb,analog,plc,word:1,f32";

// A template that is accepted must have a source for each of its values, and formats that take any number.
libfuzzer_sys::fuzz_target!(|text: &str| {
    tandem_config::mail::words_in(text);
    let files = [("p".into(), POINTS.into()), ("t".into(), text.into())].into();
    let Some(site) = tandem_config::parse(&Source { settings: SITE.into(), files }).site else { return };
    let RouteProtocol::Mail(settings) = &site.routes[0].protocol else { unreachable!() };
    let template = &settings.reports[0].template;
    let values = template.subject.iter().chain(&template.body).map(|piece| match piece {
        Piece::Choice { .. } => 1,
        Piece::Values { count, format, .. } => {
            assert!([0.0, -1e-300, 1e300].iter().all(|&value| format.apply(value, "").len() < 1000));
            *count
        }
        _ => 0,
    });
    assert_eq!(values.sum::<usize>(), template.sources.len());
});
