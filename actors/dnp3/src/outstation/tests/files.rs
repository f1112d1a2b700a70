use tandem_actor::Station;
use tandem_config::dnp3::Files;

use super::*;

const READING: u8 = 1;
const WRITING: u8 = 2;
const APPENDING: u8 = 3;

impl Master {
    /// Gives the object of the response.
    fn file(&mut self, function: u8, variation: u8, body: &[&[u8]]) -> Vec<u8> {
        let (body, sequence) = (body.concat(), self.sequence);
        self.sequence = (sequence + 1) % 16;
        let head = [0xC0 | sequence, function, 70, variation, 0x5B, 1, body.len().try_into().unwrap(), 0];
        self.outstation.handle_fragment(&[&head[..], &body].concat(), Audience::Us, self.now);
        self.finish_command(&Outcome::Accepted).remove(0).split_off(10)
    }

    /// Gives the handle, and the status.
    fn open(&mut self, name: &str, mode: u8) -> ([u8; 4], u8) {
        let head = [26, 0, name.len().try_into().unwrap(), 0];
        let status = self.file(25, 3, &[&head, &[0; 16], &[mode, 0, 4, 0, 0, 0], name.as_bytes()]);
        (status[..4].try_into().unwrap(), status[12])
    }

    fn write(&mut self, handle: [u8; 4], block: u32, data: &str) -> u8 {
        self.file(2, 5, &[&handle, &block.to_le_bytes(), data.as_bytes()])[8]
    }

    fn end(&mut self, function: u8, handle: [u8; 4]) -> u8 {
        self.file(function, 4, &[&handle, &[0; 9]])[12]
    }

    fn contents(&mut self) -> Vec<String> {
        self.station().files().iter().map(|file| String::from_utf8_lossy(&file.content).into()).collect()
    }
}

#[test]
fn a_file_appears_only_when_it_is_closed_after_its_last_block() {
    let mut master = Master::settled(settings(0));
    for (mode, block, function, status, contents) in [
        (WRITING, 0, 26, 20, &[][..]),
        (WRITING, 1 << 31, 30, 0, &[]),
        (WRITING, 1 << 31, 26, 0, &["abc"]),
        (APPENDING, 1 << 31, 26, 0, &["abcabc"]),
    ] {
        let (handle, _) = master.open("/a", mode);
        assert_eq!(
            [(1, "abc"), (block, "large"), (block, "abc")].map(|(block, data)| master.write(handle, block, data)),
            [20, 7, 0]
        );
        assert_eq!(
            (master.end(function, handle), master.contents()),
            (status, Vec::from_iter(contents.iter().map(|&text| text.into())))
        );
    }
}

#[test]
fn blocks_are_read_in_order_and_the_last_one_again() {
    let mut master = Master::settled(settings(0));
    master.station().write_file("a", Some(b"12345678"[..].into())).unwrap();
    let (handle, _) = master.open("a", READING);
    let blocks = [1_u32, 0, 0, 1, 2, 0].map(|block| master.file(1, 5, &[&handle, &block.to_le_bytes()]).split_off(7));
    assert_eq!(
        blocks,
        [&b"\0\x14"[..], b"\x001234", b"\x001234", b"\x805678", b"\0\x14", b"\0\x14"].map(<[u8]>::to_vec)
    );
}

#[test]
fn what_cannot_be_opened_says_why_and_an_idle_file_is_closed() {
    let mut master = Master::settled(settings(0));
    let tries = [("a", READING), ("../a", READING), ("../a", WRITING), ("dnpDPCfg.xml", WRITING), ("a", 9)];
    assert_eq!(tries.map(|(name, mode)| master.open(name, mode).1), [3, 3, 1, 1, 2]);
    let (handle, _) = master.open("a", WRITING);
    assert_eq!((master.open("b", WRITING).1, master.write([0; 4], 0, "")), (5, 6));
    master.wait(Duration::from_secs(60));
    assert_eq!((master.write(handle, 0, ""), master.open("b", WRITING).1), (17, 0));

    assert_eq!(Master::settled(Settings { files: Files::Read, ..settings(0) }).open("a", WRITING).1, 1);
    Master::settled(Settings { files: Files::None, ..settings(0) }).expect("C0 19 46 03 5B 01 00 00", "C0 81 00 01");
}
