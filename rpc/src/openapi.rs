//! `/openapi.json`, from the table of queries and the types of their parameters and answers.

pub(crate) mod page;

use std::collections::BTreeMap;

use paxledger_api::proof::ReceiptCertificate;
use paxledger_api::{ErrorBody, Receipt, Submitted};
use paxledger_crypto::Hash;
use paxledger_ledger::TransactionJson;
use serde_json::{Map, Value, json};

use crate::Reason;
use crate::certificates::CertifyOptions;
use crate::events::Follow;
use crate::limits::{MAX_CALLS_IN_BATCH, MAX_TRANSACTIONS_IN_REQUEST};
use crate::methods::{MethodName, WaitOptions};
use crate::queries::Endpoint;
use crate::schemas::Schemas;
use crate::statement::route::{Download, ROUTE as STATEMENTS};

const ABOUT: &str = "Each route under /v1 but the events and the statement files is also a JSON-RPC 2.0 method at POST /rpc, named by its \
    operation id, with the same parameters by name and the same result. An account is named by its key or its name. \
    A node that has been given tokens asks for one as a bearer token on every route but the probes.";

/// The status of each error, and the reasons that have it.
fn error_responses() -> Map<String, Value> {
    let mut reasons = BTreeMap::<_, Vec<&str>>::new();
    for reason in <Reason as strum::VariantArray>::VARIANTS {
        reasons.entry(reason.http_status()).or_default().push(reason.into());
    }
    let body = json!({ "$ref": "#/components/schemas/ErrorBody" });
    reasons
        .into_iter()
        .map(|(status, reasons)| (status.to_string(), response(&reasons.join(", "), &body)))
        .collect()
}

fn response(description: &str, schema: &Value) -> Value {
    json!({ "description": description, "content": { "application/json": { "schema": schema } } })
}

fn body(schema: &Value) -> Value {
    json!({ "required": true, "content": { "application/json": { "schema": schema } } })
}

/// A query string has no null: such a parameter is left out.
fn without_null(mut schema: Value) -> Value {
    if let Some(fields) = schema.as_object_mut() {
        fields.retain(|name, value| !value.is_null() && name != "description");
    }
    if schema["anyOf"][1]["type"] == "null" {
        return schema["anyOf"][0].take();
    }
    if schema["type"][1] == "null" {
        schema["type"] = schema["type"][0].take();
    }
    schema
}

/// `parameters` is the schema of an object that holds them all, and whose description is the operation's.
fn operation(id: &str, route: &str, parameters: &Value, ok: Value, errors: &[u16]) -> Value {
    let parameter = |(name, schema): (&String, &Value)| {
        let is_required = parameters["required"].as_array().is_some_and(|all| all.contains(&json!(name)));
        let place = if route.contains(&format!("{{{name}}}")) { "path" } else { "query" };
        let mut parameter = json!({ "name": name, "in": place, "required": is_required, "schema": without_null(schema.clone()) });
        if let Some(description) = schema.get("description") {
            parameter["description"] = description.clone();
        }
        // An empty one counts as left out.
        if is_required && schema["type"] == "string" {
            parameter["schema"]["minLength"] = json!(1);
        } else if !is_required {
            parameter["allowEmptyValue"] = json!(true);
        }
        parameter
    };
    let listed: Vec<_> = parameters["properties"].as_object().into_iter().flatten().map(parameter).collect();
    let mut responses = json!({ "200": ok });
    for status in errors {
        responses[status.to_string()] = json!({ "$ref": format!("#/components/responses/{status}") });
    }
    json!({ "operationId": id, "summary": parameters["description"], "parameters": listed, "responses": responses })
}

const QUERY_ERRORS: &[u16] = &[400, 401, 404, 503];

fn query(endpoint: &Endpoint, schemas: &mut Schemas) -> Value {
    let ok = response("The result.", &(endpoint.answer_schema)(schemas));
    let parameters = (endpoint.parameters_schema)(schemas);
    if !endpoint.has_body {
        return operation(endpoint.method, endpoint.route, &parameters, ok, QUERY_ERRORS);
    }
    let about = json!({ "description": parameters["description"] });
    let mut operation = operation(endpoint.method, endpoint.route, &about, ok, &[400, 401, 408, 413, 503]);
    operation["requestBody"] = body(&parameters);
    operation
}

fn get_transaction(schemas: &mut Schemas) -> Value {
    let mut parameters = schemas.parameters::<WaitOptions>();
    parameters["description"] =
        json!("A transaction's receipt. A wait covers an id that the node has yet to see.");
    parameters["properties"]["id"] = schemas.request::<Hash>();
    parameters["required"] = json!(["id"]);
    operation(
        "get_transaction",
        "{id}",
        &parameters,
        response("The receipt.", &schemas.answer::<Receipt>()),
        QUERY_ERRORS,
    )
}

fn submit(schemas: &mut Schemas) -> Value {
    let mut parameters = schemas.parameters::<WaitOptions>();
    parameters["description"] = json!(
        "Submits a signed transaction, or an array of them (`submit_transactions` in JSON-RPC). Sending one again never pays twice."
    );
    let (transaction, receipt) = (schemas.request::<TransactionJson>(), schemas.answer::<Receipt>());
    let ok = response(
        "A final receipt. For an array, a receipt or an error for each, in order.",
        &json!({ "oneOf": [receipt, schemas.answer::<Vec<Submitted>>()] }),
    );
    let mut operation =
        operation("submit_transaction", "", &parameters, ok, &[400, 401, 403, 408, 413, 429, 503]);
    operation["responses"]["202"] = response("It is on this node's disk, and still pending.", &receipt);
    let many = json!({ "type": "array", "items": transaction, "maxItems": MAX_TRANSACTIONS_IN_REQUEST });
    operation["requestBody"] = body(&json!({ "oneOf": [transaction, many] }));
    operation
}

fn certify(schemas: &mut Schemas) -> Value {
    let mut parameters = schemas.parameters::<CertifyOptions>();
    parameters["description"] = json!(
        "Validators' signatures on the final statuses of transactions, each given whole or by its id. It submits nothing."
    );
    let ok = response("The certificate.", &schemas.answer::<ReceiptCertificate>());
    let mut operation = operation("certify_receipts", "", &parameters, ok, &[400, 401, 408, 413, 503]);
    let item = json!({ "oneOf": [schemas.request::<Hash>(), schemas.request::<TransactionJson>()] });
    operation["requestBody"] =
        body(&json!({ "type": "array", "items": item, "maxItems": MAX_TRANSACTIONS_IN_REQUEST }));
    operation
}

fn events(schemas: &mut Schemas) -> Value {
    let ok = json!({ "description": "A stream without end.", "content": { "text/event-stream": {} } });
    let mut operation = operation("follow_events", "", &schemas.parameters::<Follow>(), ok, QUERY_ERRORS);
    if let Some(parameters) = operation["parameters"].as_array_mut() {
        parameters.push(json!({
            "name": "Last-Event-ID", "in": "header", "description": "Go on after the event with this id.",
            "schema": { "type": "string", "pattern": "^[0-9]+(-[0-9]+)?$" },
        }));
    }
    operation
}

fn statement(schemas: &mut Schemas) -> Value {
    let ok = json!({ "description": "The file.", "content": { "text/csv": {}, "application/xml": {} } });
    operation("download_statement", STATEMENTS, &schemas.parameters::<Download>(), ok, QUERY_ERRORS)
}

fn json_rpc(endpoints: &[Endpoint], components: &mut Map<String, Value>) -> Value {
    let methods = <MethodName as strum::VariantNames>::VARIANTS.iter().copied();
    let methods: Vec<_> = methods.chain(endpoints.iter().map(|endpoint| endpoint.method)).collect();
    let (version, id) = (json!({ "const": "2.0" }), json!({ "type": ["string", "number", "null"] }));
    let call = json!({
        "type": "object", "description": "Without an `id` it is a notification.", "required": ["jsonrpc", "method"],
        "properties": { "jsonrpc": version, "id": id, "method": { "enum": methods }, "params": { "type": "object" } },
    });
    let error = json!({
        "type": "object", "required": ["code", "message", "data"],
        "properties": {
            "code": { "type": "integer" }, "message": { "type": "string" }, "data": { "$ref": "#/components/schemas/ApiError" },
        },
    });
    let answer = json!({
        "type": "object", "description": "It has either `result` or `error`.", "required": ["jsonrpc", "id"],
        "properties": { "jsonrpc": version, "id": id, "result": {}, "error": error },
    });
    components.extend([("RpcCall".to_owned(), call), ("RpcAnswer".to_owned(), answer)]);
    let [call, answer] =
        ["RpcCall", "RpcAnswer"].map(|name| json!({ "$ref": format!("#/components/schemas/{name}") }));
    let one_or_many = |item: &Value| json!({ "oneOf": [item, { "type": "array", "items": item, "minItems": 1, "maxItems": MAX_CALLS_IN_BATCH }] });
    json!({
        "operationId": "json_rpc",
        "summary": "JSON-RPC 2.0: a call, or a batch of them.",
        "requestBody": body(&one_or_many(&call)),
        "responses": {
            "200": response("A result or an error for each call that has an `id`.", &one_or_many(&answer)),
            "204": { "description": "There were only notifications." },
            "default": response("None of the request was run.", &answer),
        },
    })
}

pub(crate) fn document(endpoints: &[Endpoint]) -> Value {
    let (mut schemas, mut paths) = (Schemas::new(), json!({}));
    schemas.answer::<ErrorBody>();
    for endpoint in endpoints {
        paths[endpoint.route][if endpoint.has_body { "post" } else { "get" }] = query(endpoint, &mut schemas);
    }
    paths["/v1/transactions"]["post"] = submit(&mut schemas);
    paths["/v1/transactions/{id}"]["get"] = get_transaction(&mut schemas);
    paths["/v1/certificates"]["post"] = certify(&mut schemas);
    paths["/v1/events"]["get"] = events(&mut schemas);
    paths[STATEMENTS]["get"] = statement(&mut schemas);
    let mut components = schemas.into_components();
    paths["/rpc"]["post"] = json_rpc(endpoints, &mut components);
    for (route, id, summary, media_type, errors) in [
        ("/healthz", "health", "200 while the node runs.", "application/json", &[][..]),
        (
            "/readyz",
            "readiness",
            "200 if the node is ready, or else 503 with the cause.",
            "application/json",
            &[503],
        ),
        ("/metrics", "metrics", "Metrics for Prometheus.", "application/openmetrics-text", &[401]),
    ] {
        let ok = json!({ "description": "The result.", "content": { media_type: {} } });
        paths[route]["get"] = operation(id, route, &json!({ "description": summary }), ok, errors);
    }
    json!({
        "openapi": "3.1.0",
        "info": { "title": "paxledger", "version": env!("CARGO_PKG_VERSION"), "description": ABOUT },
        // Relative, so that it holds behind a proxy's path prefix.
        "servers": [{ "url": "." }],
        "security": [{}, { "token": [] }],
        "paths": paths,
        "components": {
            "schemas": components,
            "responses": error_responses(),
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
        },
    })
}
