#![no_main]

use std::path::Path;

use tandem_prolinx::{Folder, Options, convert};

// The input is a .CFG file and, after a byte 0xFF each, a template and a WATTCP.CFG.
// Whatever is wrong must be found in those, and never in the site that is made of them.
libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut files = bytes.rsplitn(3, |&byte| byte == 0xff).collect::<Vec<_>>().into_iter().rev();
    let gateway = files.next().unwrap_or_default();
    let beside: Vec<_> = ["shift.rpt", "WATTCP.CFG"].into_iter().zip(files).collect();
    let options = Options { listen: ([127, 0, 0, 1], 2404).into(), serial: "/dev/ttyS0".into() };
    let imported = convert(Path::new("gateway.cfg"), gateway, Folder::Given(&beside), &options);
    for problem in imported.problems {
        assert!(matches!(problem.file.to_str(), Some("gateway.cfg" | "shift.rpt")), "{problem}");
    }
});
