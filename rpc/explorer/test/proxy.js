// A reverse proxy that serves a node under a path prefix, and nothing outside it.

import { once } from "node:events";
import { createServer, request } from "node:http";
import { pipeline } from "node:stream";
import { freePort } from "./network.js";

const PREFIX = "/ledgers/main/";

export async function startProxy(nodeUrl) {
  const server = createServer((incoming, outgoing) => {
    if (!incoming.url.startsWith(PREFIX)) return void outgoing.writeHead(404).end();
    const target = nodeUrl + incoming.url.slice(PREFIX.length);
    const onward = request(target, { headers: incoming.headers, agent: false }, (answer) => {
      outgoing.writeHead(answer.statusCode, answer.headers).flushHeaders();
      pipeline(answer, outgoing, () => {});
    });
    onward.on("error", () => (outgoing.headersSent ? outgoing.destroy() : outgoing.writeHead(502).end("Bad gateway")));
    outgoing.on("close", () => onward.destroy());
    onward.end();
  });
  const port = await freePort();
  await once(server.listen(port, "127.0.0.1"), "listening");
  const stop = () => {
    server.close();
    server.closeAllConnections();
  };
  return { url: `http://127.0.0.1:${port}${PREFIX}`, stop };
}
