//! From a template and the values of one instant to a message.

use std::time::{Duration, SystemTime};

use lettre::{
    Address, Message,
    address::Envelope,
    message::{Mailbox, Mailboxes, header},
};
use tandem_config::{
    TimeZone,
    mail::{Piece, Report, Settings},
};
use tandem_points::{Quality, Sample, Timestamp};

const DOUBT: &str = "?";
const LEGEND: &str = "? marks a value that is bad: it may be old, or wrong.";

/// Fills in the pieces of one template, in their order.
struct Pen<I> {
    /// Each with whether it is bad.
    values: I,
    time: jiff::civil::DateTime,
    has_doubted: bool,
}

impl<I: Iterator<Item = (f64, bool)>> Pen<I> {
    fn next_value(&mut self) -> (f64, &'static str) {
        let (value, is_bad) = self.values.next().expect("a template has a source for each value");
        self.has_doubted |= is_bad;
        (value, if is_bad { DOUBT } else { "" })
    }

    fn write(&mut self, pieces: &[Piece]) -> String {
        pieces.iter().map(|piece| self.piece(piece)).collect()
    }

    fn piece(&mut self, piece: &Piece) -> String {
        match piece {
            Piece::Text(text) => text.clone(),
            Piece::Date { has_month_name: true } => self.time.strftime("%B %-d, %Y").to_string(),
            Piece::Date { has_month_name: false } => self.time.strftime("%m/%d/%Y").to_string(),
            Piece::Time => format!("{}.{:02}", self.time.strftime("%H:%M:%S"), self.time.millisecond() / 10),
            Piece::Choice { on, off } => {
                let (value, mark) = self.next_value();
                format!("{}{mark}", if value == 0.0 { off } else { on })
            }
            Piece::Values { count, per_line, format } => {
                let values: Vec<_> =
                    (0..*count).map(|_| self.next_value()).map(|(it, mark)| format.apply(it, mark)).collect();
                values.chunks(*per_line).map(<[_]>::concat).collect::<Vec<_>>().join("\n")
            }
        }
    }
}

/// The subject and the text of `report`. `values` are those of its sources, each with what it is before scaling.
fn fill(report: &Report, values: &[(Sample, f64)], time: Timestamp, zone: &TimeZone) -> (String, String) {
    let with_sources = report.template.sources.iter().zip(values);
    // A memory point that has never been written is 0.
    let is_bad = |quality: Quality| !quality.is_online() && quality != Quality::NO_DATA;
    let values = with_sources.map(|(source, &(sample, raw))| (source.value(sample.value, raw), is_bad(sample.quality)));
    let time = zone.to_datetime(jiff::Timestamp::from_millisecond(time.millis()).unwrap_or_default());
    let mut pen = Pen { values, time, has_doubted: false };
    let (subject, mut body) = (pen.write(&report.template.subject), pen.write(&report.template.body));
    if pen.has_doubted {
        body = format!("{}\n\n{LEGEND}\n", body.trim_end());
    }
    (one_line(&subject), body)
}

fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// What a template's `header` names. If that is no address, it is a name for the `usual` ones.
fn mailboxes(header: Option<&str>, usual: &[Address]) -> Mailboxes {
    let text = header.map(one_line).filter(|text| !text.is_empty());
    let named = || usual.iter().map(|address| Mailbox::new(text.clone(), address.clone())).collect();
    text.as_ref().and_then(|text| text.parse().ok()).unwrap_or_else(named)
}

/// `times` are that of the trigger, and the present.
pub(crate) fn message(
    settings: &Settings,
    report: &Report,
    values: &[(Sample, f64)],
    times: [Timestamp; 2],
) -> Result<Message, Box<dyn std::error::Error>> {
    let (subject, body) = fill(report, values, times[0], &settings.time_zone);
    let from: Address = settings.from.parse()?;
    let to = report.to.iter().map(|address| address.parse()).collect::<Result<Vec<Address>, _>>()?;
    let author = mailboxes(report.template.from.as_deref(), std::slice::from_ref(&from)).into_single();
    let builder = Message::builder()
        .from(author.unwrap_or_else(|| from.clone().into()))
        .mailbox(header::To::from(mailboxes(report.template.to.as_deref(), &to)))
        .subject(subject)
        .date(SystemTime::UNIX_EPOCH + Duration::from_millis(times[1].millis().try_into().unwrap_or(0)))
        .message_id(Some(format!("<{}.{}@{}>", times[1].nanos(), report.name, from.domain())))
        .header(header::ContentType::TEXT_PLAIN)
        .envelope(Envelope::new(Some(from), to)?);
    Ok(builder.body(body)?)
}

#[cfg(test)]
mod tests {
    use tandem_config::{RouteProtocol, Source};

    use super::*;

    const POINTS: &str = "name,kind,device,address,type,order\nscreen,binary,plc,word:400.0,,\nlevel,analog,plc,word:412,i16,\n\
        bearing,analog,plc,word:413,u16,BADC\npower,analog,plc,word:420,f32,";
    /// 2000-02-07 16:02:15.359 UTC.
    const TIME: Timestamp = Timestamp::from_millis(949_939_335_359);

    /// The message as it is sent, with the points at 1, -2, 0x9F01 and 1.5, and the row `bad` lost.
    fn sent(template: &str, bad: Option<usize>) -> String {
        let settings = "format = 1\nname = 'weir'\npoints = 'p'\ntime_zone = 'CET-1'\n[node.a]\n\
            [port.dp]\nserial = '/dev/null'\nformat = '8E1'\n[device.plc]\nprotocol = 'profibus'\nport = 'dp'\naddress = 3\n\
            [port.smtp]\nconnect = '127.0.0.1:25'\n[route.mail]\nprotocol = 'smtp'\nport = 'smtp'\nfrom = 'rtu@example.org'\n\
            words = 'plc'\nreport.shift = { trigger = 'screen', equals = 1, to = 'duty@[192.0.2.25]', template = 't' }";
        let files = [("p".into(), POINTS.into()), ("t".into(), template.into())].into();
        let loaded = tandem_config::parse(&Source { settings: settings.into(), files });
        let site = loaded.site.unwrap_or_else(|| panic!("{:#?}", loaded.problems));
        let RouteProtocol::Mail(settings) = &site.routes[0].protocol else { panic!("it is mail") };
        let value = |row: usize| {
            let (value, quality) =
                ([1.0, -2.0, 40705.0, 1.5][row], if bad == Some(row) { Quality::COMM_LOST } else { Quality::GOOD });
            (Sample { value, quality, time: TIME }, value)
        };
        let values: Vec<_> = settings.reports[0].template.sources.iter().map(|it| value(it.point.index())).collect();
        let message = message(settings, &settings.reports[0], &values, [TIME; 2]).unwrap();
        String::from_utf8(message.formatted()).unwrap().replace("\r\n", "\n")
    }

    fn body(template: &str, bad: Option<usize>) -> String {
        sent(template, bad).split_once("\n\n").unwrap().1.into()
    }

    #[test]
    fn every_tag_is_filled_in_and_a_malformed_one_stays() {
        let cases = [
            ("<--DATE 0 -->; <--date 1 -->; <--TIME -->", "02/07/2000; February 7, 2000; 17:02:15.35"),
            ("<--BTEXT 6400,BLOCKED,clear --> <--BTEXT 6592,odd,even --> <--BTEXT 6609,a,b -->", "BLOCKED even a"),
            ("<--DATA 412,2,2,%6d -->|<--DATA 412,2,1,%04X -->|", "    -2   415|FFFE\n019F|"),
            ("<--DATA 420,2,1,%.2f kW --> <--DATA Level,3,3,[%g] -->", "1.50 kW [-2][40705][1.5]"),
            (
                "<--TIME--> <--DATA 412,1,1,%s --> <-- <--BTEXT screen,on,off -->",
                "<--TIME--> <--DATA 412,1,1,%s --> <-- on",
            ),
        ];
        cases.into_iter().for_each(|(template, expected)| assert_eq!(body(template, None), expected));
    }

    #[test]
    fn a_bad_value_is_marked() {
        assert_eq!(body("<--DATA 412,2,2,%4d -->\n", Some(1)), format!("  -2? 415\n\n{LEGEND}\n"));
    }

    #[test]
    fn headers_come_from_the_top_of_the_template_and_no_value_adds_one() {
        let message = sent(
            "TO: Duty officer\nfrom: weir@example.org\nSubject: <--DATA 412,2,1,Bcc:%d -->\n\nBcc: x@example.org",
            None,
        );
        let (headers, body) = message.split_once("\n\n").unwrap();
        let expected =
            ["From: weir@example.org", "To: \"Duty officer\" <duty@[192.0.2.25]>", "Subject: Bcc:-2 Bcc:415"];
        assert_eq!((&headers.lines().collect::<Vec<_>>()[..3], body), (&expected[..], "Bcc: x@example.org"));
        assert!(sent("Hello", None).contains("\nSubject: weir: shift\n"));
    }
}
