//! Random expressions against Rust's own arithmetic, and random text against nothing but a panic.

use proptest::{collection::vec, prelude::*, sample::select};

use super::*;

/// An expression, its value as a literal, and whether working it out has a fault.
type Case = (String, String, bool);

/// Gives a strategy for expressions of one integer type. Their operands are the variables `NAME0` to `NAME3`.
macro_rules! integers {
    ($name:literal, $rust:ty, $operands:expr) => {{
        let operands: [$rust; 4] = $operands;
        let leaf = (0..4_usize).prop_map(move |number| (format!("v{number}"), operands[number], false));
        let tree = leaf.prop_recursive(4, 20, 2, |inner| {
            (0..10, inner.clone(), inner).prop_map(|(choice, (x, a, one), (y, b, two))| {
                let (text, (value, fault)) = match choice {
                    0 => (format!("({x} + {y})"), a.overflowing_add(b)),
                    1 => (format!("({x} - {y})"), a.overflowing_sub(b)),
                    2 => (format!("({x} * {y})"), a.overflowing_mul(b)),
                    3 if b == 0 => (
                        format!("({x} / {y})"),
                        (if i128::from(a) < 0 { <$rust>::MIN + 1 } else { <$rust>::MAX }, true),
                    ),
                    3 => (format!("({x} / {y})"), a.overflowing_div(b)),
                    4 => (format!("({x} MOD {y})"), if b == 0 { (0, true) } else { (a.wrapping_rem(b), false) }),
                    5 => (format!("MAX({x}, {y})"), (a.max(b), false)),
                    6 => (format!("SEL({x} <= {y}, v0 XOR v0, NOT {x})"), (if a <= b { !a } else { 0 }, false)),
                    7 => (format!("(ROR({x}, 3) AND {y})"), (a.rotate_right(3) & b, false)),
                    8 => {
                        let narrow = a as i8;
                        let back = narrow as $rust;
                        let fault = i128::from(narrow) != i128::from(a) || i128::from(back) != i128::from(narrow);
                        (format!("(TO_{}(TO_SINT({x})) OR {y})", $name), (back | b, fault))
                    }
                    _ => {
                        let real = (a as f32 * 0.75 - b as f32).round_ties_even();
                        let fault = real as i128 != i128::from(real as $rust);
                        (format!("REAL_TO_{}(TO_REAL({x}) * 0.75 - TO_REAL({y}))", $name), (real as $rust, fault))
                    }
                };
                (text, value, fault || one || two)
            })
        });
        let variables =
            String::from_iter((0..4).map(|number| format!("v{number} : {} := {};", $name, operands[number])));
        tree.prop_map(move |(text, value, fault)| {
            (format!("{variables} x : {};", $name), (text, value.to_string(), fault))
        })
        .boxed()
    }};
}

macro_rules! any_integers {
    ($($name:literal $rust:ty),+) => {
        prop_oneof![$({
            let operand = prop_oneof![any::<$rust>(), 0..(4 as $rust), Just(<$rust>::MIN), Just(<$rust>::MAX), Just(!(0 as $rust))];
            prop::array::uniform4(operand).prop_flat_map(|operands| integers!($name, $rust, operands)).boxed()
        }),+]
    };
}

macro_rules! reals {
    ($name:literal, $rust:ty) => {
        prop::array::uniform4(prop_oneof![prop::num::f32::NORMAL, -9.0..9.0_f32, Just(0.0)]).prop_flat_map(|operands| {
            let operands = operands.map(<$rust>::from);
            let leaf = (0..4_usize).prop_map(move |number| (format!("v{number}"), operands[number], false));
            let tree = leaf.prop_recursive(4, 20, 2, |inner| {
                (0..6, inner.clone(), inner).prop_map(|(choice, (x, a, one), (y, b, two))| {
                    let (text, value) = match choice {
                        0 => (format!("({x} + {y})"), a + b),
                        1 => (format!("({x} - {y})"), a - b),
                        2 => (format!("({x} * {y})"), a * b),
                        3 => (format!("({x} / {y})"), a / b),
                        4 => (format!("(SQRT({x}) * -{y})"), a.sqrt() * -b),
                        _ => (format!("SEL({x} >= {y}, {x}, {y})"), if a >= b { b } else { a }),
                    };
                    (text, value, !value.is_finite() || one || two)
                })
            });
            let variables =
                String::from_iter((0..4).map(|number| format!("v{number} : {} := {:?};", $name, operands[number])));
            tree.prop_map(move |(text, value, fault)| {
                (format!("{variables} x : {};", $name), (text, format!("{value:?}"), fault))
            })
        })
    };
}

#[expect(
    clippy::cast_possible_truncation,
    clippy::cast_sign_loss,
    clippy::cast_possible_wrap,
    clippy::cast_lossless,
    reason = "Rust's casts are the reference"
)]
fn cases() -> impl Strategy<Value = (String, Case)> {
    let integers =
        any_integers!("SINT" i8, "INT" i16, "DINT" i32, "LINT" i64, "USINT" u8, "UINT" u16, "UDINT" u32, "ULINT" u64);
    prop_oneof![4 => integers, 1 => reals!("REAL", f32), 1 => reals!("LREAL", f64)]
}

const WORDS: &str = "x x a s t e 0 1 -1 2.5 'a' T#1s TRUE X := := ; ; ( ) ) [ ] , . + / ** < AND NOT .Q .1 => IN LEFT( MUX( MAX( \
    TO_INT( TO_STRING( TO_TIME( SHL( IF THEN END_IF FOR TO DO END_FOR CASE OF : .. END_CASE %S18 #";

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn expressions_agree_with_rust((variables, (expression, value, has_fault)) in cases()) {
        let mut rig = Rig::with("", &variables, &format!("x := {expression};"));
        prop_assert_eq!((rig.scan_at(0).show("x"), rig.fault().is_some()), (value.clone(), has_fault));
        // With constants, the compiler works it out.
        let constants = variables.replace(" x :", " END_VAR VAR x :");
        if !has_fault {
            prop_assert_eq!(Rig::with("", &format!("CONSTANT {constants}"), &format!("x := {expression};")).scan_at(0).show("x"), value);
        }
    }

    #[test]
    fn no_text_does_harm(words in vec(select(Vec::from_iter(WORDS.split(' '))), 1..8), target in select(vec!["x :=", "s :=", ""])) {
        let variables = "x : INT; a : ARRAY[0..1] OF INT; s : STRING[2]; t : TON; e : (X1, Y);";
        let text = format!("PROGRAM p VAR {variables} END_VAR {target} {}; END_PROGRAM", words.join(" "));
        match compile(source(&text), "") {
            Ok(program) => _ = Machine::new(program.into()).scan(Duration::ZERO, &mut Patience(0)),
            Err(errors) => prop_assert!(errors[0].position.file == "test.st" && !errors[0].message.is_empty()),
        }
    }
}
