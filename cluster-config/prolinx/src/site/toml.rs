//! The text of `site.toml`.

use std::fmt::Display;

#[derive(Debug, Default)]
pub(super) struct Toml {
    text: String,
    /// Whether the table that is being written is commented out.
    is_off: bool,
}

/// As a TOML string.
pub(super) fn string(text: impl Display) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04X}", u32::from(c)),
        _ => c.into(),
    };
    format!("\"{}\"", text.to_string().chars().map(escape).collect::<String>())
}

impl Toml {
    pub(super) fn table(&mut self, name: &str) -> &mut Self {
        self.table_if(true, name)
    }

    /// Unless it `is_on`, the table is commented out.
    pub(super) fn table_if(&mut self, is_on: bool, name: &str) -> &mut Self {
        self.is_off = !is_on;
        self.text.push('\n');
        self.line(&format!("[{name}]"))
    }

    /// `text` has no control characters.
    pub(super) fn comment(&mut self, text: &str) -> &mut Self {
        self.line(&format!("# {text}"))
    }

    pub(super) fn set(&mut self, key: &str, value: impl Display) -> &mut Self {
        self.line(&format!("{key} = {value}"))
    }

    pub(super) fn set_some(&mut self, key: &str, value: Option<impl Display>) -> &mut Self {
        if let Some(value) = value { self.set(key, value) } else { self }
    }

    /// Sets a key that is false by default.
    pub(super) fn flag(&mut self, key: &str, is_on: bool) -> &mut Self {
        self.set_some(key, is_on.then_some(true))
    }

    pub(super) fn text(&mut self, key: &str, value: impl Display) -> &mut Self {
        self.set(key, string(value))
    }

    pub(super) fn list(&mut self, key: &str, items: impl IntoIterator<Item = impl Display>) -> &mut Self {
        let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
        self.set(key, format!("[{}]", items.join(", ")))
    }

    /// In the largest unit that leaves no fraction.
    pub(super) fn time(&mut self, key: &str, ms: u32) -> &mut Self {
        let is_whole = |&(size, _): &(u32, _)| ms >= size && ms.is_multiple_of(size);
        let (size, unit) =
            [(3_600_000, "h"), (60_000, "m"), (1000, "s")].into_iter().find(is_whole).unwrap_or((1, "ms"));
        self.text(key, format!("{}{unit}", ms / size))
    }

    fn line(&mut self, line: &str) -> &mut Self {
        self.text.extend([if self.is_off { "# " } else { "" }, line, "\n"]);
        self
    }

    pub(super) fn finish(self) -> String {
        self.text
    }
}
