//! `/docs`: the OpenAPI document as one page, with no script and nothing to fetch.

use axum::http::header;
use axum::response::IntoResponse;
use serde_json::Value;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";

pub(crate) fn response(page: String) -> impl IntoResponse + Clone {
    let headers =
        [(header::CONTENT_TYPE, "text/html; charset=utf-8"), (header::CONTENT_SECURITY_POLICY, POLICY)];
    (headers, axum::body::Bytes::from(page))
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('"', "&quot;")
}

/// With what stands between backticks as code.
fn prose(text: &Value) -> String {
    let marked = |(place, part): (usize, &str)| {
        if place % 2 == 1 { format!("<code>{part}</code>") } else { part.to_owned() }
    };
    escaped(text.as_str().unwrap_or_default()).split('`').enumerate().map(marked).collect()
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

fn choices(schema: &Value) -> impl Iterator<Item = &Value> {
    items(&schema["oneOf"]).chain(items(&schema["anyOf"]))
}

fn type_of(schema: &Value) -> String {
    if let Some((_, name)) = schema["$ref"].as_str().and_then(|target| target.rsplit_once('/')) {
        return format!(r##"<a href="#{0}">{0}</a>"##, escaped(name));
    }
    let values = items(&schema["enum"]).chain(schema.get("const"));
    let mut forms: Vec<_> =
        values.map(|value| format!("<code>{}</code>", escaped(&value.to_string()))).collect();
    forms.extend(choices(schema).map(type_of));
    if forms.is_empty() {
        let kinds = items(&schema["type"]).chain([&schema["type"]]).filter_map(Value::as_str);
        forms.extend(kinds.map(|kind| match kind {
            "array" => format!("array of {}", type_of(&schema["items"])),
            "object" if schema["additionalProperties"].is_object() => {
                format!("map to {}", type_of(&schema["additionalProperties"]))
            }
            kind => escaped(kind),
        }));
    }
    if forms.is_empty() { "any".to_owned() } else { forms.join(" or ") }
}

fn row(name: &str, is_optional: bool, kind: &str, description: &Value) -> String {
    let note = if is_optional { " <small>optional</small>" } else { "" };
    format!("<tr><td><code>{}</code>{note}<td>{kind}<td>{}", escaped(name), prose(description))
}

fn table(title: &str, rows: String) -> String {
    match (title, &*rows) {
        (_, "") => rows,
        ("", _) => format!("<table>{rows}</table>"),
        _ => format!("<h4>{title}</h4><table>{rows}</table>"),
    }
}

fn content_of(message: &Value) -> String {
    let form =
        |(media_type, content): (&String, &Value)| content.get("schema").map_or(escaped(media_type), type_of);
    fields(&message["content"]).map(form).collect()
}

fn operation(document: &Value, route: &str, verb: &str, operation: &Value) -> String {
    let parameter = |parameter: &Value| {
        let name = parameter["name"].as_str().unwrap_or_default();
        row(name, parameter["required"] != true, &type_of(&parameter["schema"]), &parameter["description"])
    };
    let response = |(status, response): (&String, &Value)| {
        let response =
            response["$ref"].as_str().and_then(|target| document.pointer(&target[1..])).unwrap_or(response);
        row(status, false, &content_of(response), &response["description"])
    };
    let body = operation.get("requestBody").map(|body| format!("<h4>Body</h4><p>{}", content_of(body)));
    format!(
        r#"<section id="{id}"><h3>{} {} <small>{id}</small></h3><p>{}</p>{}{}{}</section>"#,
        verb.to_uppercase(),
        escaped(route),
        prose(&operation["summary"]),
        table("Parameters", items(&operation["parameters"]).map(parameter).collect()),
        body.unwrap_or_default(),
        table("Answers", fields(&operation["responses"]).map(response).collect()),
        id = prose(&operation["operationId"]),
    )
}

fn definition(schema: &Value) -> String {
    let property = |(name, property): (&String, &Value)| {
        let is_optional = items(&schema["required"]).all(|required| required != name);
        row(name, is_optional, &type_of(property), &property["description"])
    };
    let shape = if schema["properties"].is_object() {
        table("", fields(&schema["properties"]).map(property).collect())
    } else if choices(schema).any(|choice| choice["properties"].is_object()) {
        choices(schema)
            .map(|choice| {
                format!("<h4>{}</h4>{}", prose(&choice["properties"]["type"]["const"]), definition(choice))
            })
            .collect()
    } else {
        format!("<p>{}</p>", type_of(schema))
    };
    format!("<p>{}</p>{shape}", prose(&schema["description"]))
}

pub(crate) fn render(document: &Value) -> String {
    let (mut links, mut routes) = (String::new(), String::new());
    for (route, verbs) in fields(&document["paths"]) {
        for (verb, described) in fields(verbs) {
            let id = prose(&described["operationId"]);
            links += &format!(r##"<a href="#{id}">{} {}</a>"##, verb.to_uppercase(), escaped(route));
            routes += &operation(document, route, verb, described);
        }
    }
    let section = |(name, schema): (&String, &Value)| {
        format!(r#"<section id="{0}"><h3>{0}</h3>{1}</section>"#, escaped(name), definition(schema))
    };
    format!(
        r##"<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>paxledger API</title><style>{style}</style><nav>{links}<a href="#types">Types</a></nav>
<main><h1>paxledger API <small>{version}</small></h1><p>{about}</p>
<p><a href="openapi.json">openapi.json</a> has the same for programs.</p>
<h2>Routes</h2>{routes}<h2 id="types">Types</h2>{types}</main></html>"##,
        style = include_str!("page.css"),
        version = prose(&document["info"]["version"]),
        about = prose(&document["info"]["description"]),
        types = fields(&document["components"]["schemas"]).map(section).collect::<String>(),
    )
}
