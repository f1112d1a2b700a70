//! The OpenAPI description of the routes.

use actix_web::{
    FromRequest, Handler, Responder, Route,
    web::{self, Json},
};
use schemars::{JsonSchema, Schema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Value, json};

use super::{guard::Rule, routes};
use crate::report::Failure;

const JSON: &str = "application/json";

type Describe = fn(&mut SchemaGenerator) -> Schema;

/// One method on one path.
pub(super) struct Operation {
    pub(super) path: &'static str,
    pub(super) route: Route,
    method: &'static str,
    summary: &'static str,
    query: Option<Describe>,
    body: Option<Describe>,
    /// Its media type, and the schema of it or of each of its lines.
    answer: (&'static str, Option<Describe>),
}

pub(super) fn get<A: FromRequest + 'static>(
    path: &'static str,
    handler: impl Handler<A, Output: Responder + 'static>,
    summary: &'static str,
) -> Operation {
    Operation {
        path,
        route: web::get().to(handler),
        method: "get",
        summary,
        query: None,
        body: None,
        answer: (JSON, None),
    }
}

pub(super) fn post<A: FromRequest + 'static>(
    path: &'static str,
    handler: impl Handler<A, Output: Responder + 'static>,
    summary: &'static str,
) -> Operation {
    Operation { route: web::post().to(handler.clone()), method: "post", ..get(path, handler, summary) }
}

pub(super) fn delete<A: FromRequest + 'static>(
    path: &'static str,
    handler: impl Handler<A, Output: Responder + 'static>,
    summary: &'static str,
) -> Operation {
    Operation { route: web::delete().to(handler.clone()), method: "delete", ..get(path, handler, summary) }
}

impl Operation {
    pub(super) fn asks<Query: JsonSchema>(self) -> Self {
        Self { query: Some(Query::json_schema), ..self }
    }

    pub(super) fn takes<Body: JsonSchema>(self) -> Self {
        Self { body: Some(SchemaGenerator::subschema_for::<Body>), ..self }
    }

    pub(super) fn gives<Answer: JsonSchema>(self) -> Self {
        Self { answer: (JSON, Some(SchemaGenerator::subschema_for::<Answer>)), ..self }
    }

    pub(super) fn streams<Line: JsonSchema>(self) -> Self {
        Self { answer: ("application/x-ndjson", Some(SchemaGenerator::subschema_for::<Line>)), ..self }
    }

    pub(super) fn gives_file(self, media: &'static str) -> Self {
        Self { answer: (media, None), ..self }
    }

    fn describe(&self, rule: Rule, schemas: &mut SchemaGenerator) -> Value {
        let content = |media: &str, schema: Option<Schema>| json!({ media: { "schema": schema.unwrap_or_default() } });
        let failure = "Refused, and nothing was done; or 504, and it is not known whether something was.";
        let done = content(self.answer.0, self.answer.1.map(|describe| describe(schemas)));
        let failed = content(JSON, Some(schemas.subschema_for::<Failure>()));
        let mut operation = json!({
            "summary": self.summary,
            "security": Vec::from_iter(rule.role().map(|role| json!({ "token": [role] }))),
            "x-refused-when-locked": matches!(rule, Rule::Unlocked(_)),
            "parameters": self.parameters(schemas),
            "responses": {
                "200": { "description": "Done.", "content": done },
                "default": { "description": failure, "content": failed },
            },
        });
        if let Some(body) = self.body {
            operation["requestBody"] = json!({ "required": true, "content": content(JSON, Some(body(schemas))) });
        }
        operation
    }

    fn parameters(&self, schemas: &mut SchemaGenerator) -> Vec<Value> {
        let query = self.query.map(|query| query(schemas).to_value()).unwrap_or_default();
        let is_required =
            |name: &String| query["required"].as_array().is_some_and(|names| names.contains(&json!(name)));
        let fields = query["properties"].as_object().into_iter().flatten();
        let text = json!({ "type": "string" });
        fields
            .map(|(name, schema)| parameter(name, "query", is_required(name), schema))
            .chain(self.path.contains('{').then(|| parameter("name", "path", true, &text)))
            .chain(self.body.map(|_| parameter("traceparent", "header", false, &text)))
            .collect()
    }
}

fn parameter(name: &str, place: &str, is_required: bool, schema: &Value) -> Value {
    json!({ "name": name, "in": place, "required": is_required, "schema": schema })
}

pub(super) async fn serve() -> Json<Value> {
    let settings =
        SchemaSettings::draft2020_12().with(|settings| settings.definitions_path = "/components/schemas".into());
    let (mut schemas, mut paths) = (settings.into_generator(), json!({}));
    for (rule, operation) in routes::all() {
        paths[operation.path.replace(":.+", "")][operation.method] = operation.describe(rule, &mut schemas);
    }
    Json(json!({
        "openapi": "3.1.0",
        "info": { "title": "Tandem", "version": env!("CARGO_PKG_VERSION") },
        "paths": paths,
        "components": {
            "schemas": schemas.take_definitions(true),
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
        },
    }))
}
