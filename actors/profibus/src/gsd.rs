//! The GSD file, from which a master's configuration tool learns what the slave can do.

use tandem_config::profibus::{MAX_IMAGE_WORDS, Settings};

use crate::slave::setup::{EMPTY_SLOT, INPUT_MODULE, MAX_MODULES, MAX_WORDS, OUTPUT_MODULE};

/// The time in which a reply should begin, as a part of a second.
const REPLIES_A_SECOND: u32 = 100;

/// The file for a slave with these `settings`.
pub fn gsd(settings: &Settings) -> String {
    let mut rates = settings.rates.clone();
    rates.sort_unstable();
    rates.dedup();
    let name = |rate: &u32| f64::from(*rate) / 1000.0;
    let supported: String = rates.iter().map(|rate| format!("{}_supp = 1\n", name(rate))).collect();
    let delays: String = rates.iter().map(|it| format!("MaxTsdr_{} = {}\n", name(it), it / REPLIES_A_SECOND)).collect();
    let modules = [("Input", INPUT_MODULE), ("Output", OUTPUT_MODULE)].into_iter().flat_map(|(way, first)| {
        (1..=16)
            .map(move |words| (format!("{words} Word{} {way}", if words == 1 { "" } else { "s" }), first + words - 1))
    });
    let modules = [("Empty Slot".into(), EMPTY_SLOT)].into_iter().chain(modules);
    let modules: String = modules.map(|(name, id)| format!("Module = \"{name}\" 0x{id:02X}\nEndModule\n")).collect();
    let (version, ident, finds_rate) = (env!("CARGO_PKG_VERSION"), settings.ident, u8::from(rates.len() > 1));
    let (image_bytes, all_bytes) = (2 * MAX_IMAGE_WORDS, 2 * MAX_WORDS);
    let text = format!(
        r#"#Profibus_DP
GSD_Revision = 2
Vendor_Name = "Tandem"
Model_Name = "Tandem DP-V0 slave"
Revision = "{version}"
Ident_Number = 0x{ident:04X}
Protocol_Ident = 0
Station_Type = 0
FMS_supp = 0
Hardware_Release = "none"
Software_Release = "{version}"
{supported}{delays}Redundancy = 0
Repeater_Ctrl_Sig = 0
24V_Pins = 0
Implementation_Type = "Software"
Slave_Family = 9
Freeze_Mode_supp = 1
Sync_Mode_supp = 1
Auto_Baud_supp = {finds_rate}
Set_Slave_Add_supp = 0
Min_Slave_Intervall = 50
Max_Diag_Data_Len = 20
Modular_Station = 1
Max_Module = {MAX_MODULES}
Modul_Offset = 0
Max_Input_Len = {image_bytes}
Max_Output_Len = {image_bytes}
Max_Data_Len = {all_bytes}
User_Prm_Data_Len = 1
User_Prm_Data = 0x00
ExtUserPrmData = 1 "Options (4: watchdog in ms)"
Unsigned8 0 0-7
EndExtUserPrmData
Max_User_Prm_Data_Len = 1
Ext_User_Prm_Data_Ref(0) = 1
{modules}"#
    );
    text.replace('\n', "\r\n")
}
