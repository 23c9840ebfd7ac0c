//! Forms, which keep what was typed and say what to fix.

use crate::Call;

#[derive(Debug)]
pub(crate) struct Form {
    /// Tells its fields from those of other forms on the page.
    pub id: String,
    pub action: String,
    pub is_post: bool,
    /// Whether its fields stand side by side.
    pub is_inline: bool,
    pub fields: Vec<Field>,
    pub button: String,
}

#[derive(Debug, Clone)]
pub(crate) struct Field {
    pub name: String,
    pub label: String,
    pub input: Input,
    pub value: String,
    pub hint: String,
    pub error: String,
    /// The choices of the form's field `action` that it goes with, between spaces. Empty for all.
    pub when: &'static str,
}

#[derive(Debug, Clone)]
pub(crate) enum Input {
    Hidden,
    Text,
    Number,
    Date,
    Paragraph,
    Checkbox,
    /// With the endings that it suggests.
    File(&'static str),
    /// Each value with its label.
    Select(Vec<(String, String)>),
    Radios(Vec<(String, String)>),
}

impl Form {
    /// One that changes nothing.
    pub fn get(action: impl Into<String>, fields: Vec<Field>, button: &str) -> Self {
        Self {
            id: "find".to_owned(),
            action: action.into(),
            is_post: false,
            is_inline: true,
            fields,
            button: button.to_owned(),
        }
    }

    pub fn post(id: impl Into<String>, action: impl Into<String>, fields: Vec<Field>, button: &str) -> Self {
        Self { id: id.into(), is_post: true, is_inline: false, ..Self::get(action, fields, button) }
    }

    /// One that takes a file, with any error beside it.
    pub fn upload(action: &str, file: Field, button: &str, error: Option<&str>) -> Self {
        Self::post("upload", action, vec![Field { error: error.unwrap_or_default().to_owned(), ..file }], button)
    }

    /// With what the caller typed, and an error beside the field that it names.
    pub fn refilled(mut self, call: &Call<'_>, error: Option<&(&str, String)>) -> Self {
        for field in self.fields.iter_mut().filter(|it| !matches!(it.input, Input::Hidden)) {
            if let Some((_, typed)) = call.fields.texts.iter().find(|it| it.0 == field.name) {
                field.value.clone_from(typed);
            }
            field.error = error.filter(|it| it.0 == field.name).map(|it| it.1.clone()).unwrap_or_default();
        }
        self
    }

    pub fn has_file(&self) -> bool {
        self.fields.iter().any(|it| matches!(it.input, Input::File(_)))
    }
}

impl Field {
    pub fn new(name: impl Into<String>, label: impl Into<String>, input: Input) -> Self {
        let (value, hint, error) = Default::default();
        Self { name: name.into(), label: label.into(), input, value, hint, error, when: "" }
    }

    pub fn hidden(name: &str, value: impl ToString) -> Self {
        Self::new(name, "", Input::Hidden).value(value)
    }

    pub fn file(label: &str, endings: &'static str) -> Self {
        Self::new("file", label, Input::File(endings))
    }

    pub fn year(year: i16) -> Self {
        Self::new("year", "Year", Input::Number).value(year)
    }

    pub fn value(self, value: impl ToString) -> Self {
        Self { value: value.to_string(), ..self }
    }

    pub fn hint(self, hint: &str) -> Self {
        Self { hint: hint.to_owned(), ..self }
    }

    pub fn when(self, when: &'static str) -> Self {
        Self { when, ..self }
    }
}

impl Input {
    pub fn choices(all: &[(&str, &str)]) -> Vec<(String, String)> {
        all.iter().map(|it| (it.0.to_owned(), it.1.to_owned())).collect()
    }
}
