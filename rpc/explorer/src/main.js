import { ApiError } from "./data/http.js";
import { watchNode } from "./data/pulse.js";
import { refreshAges } from "./format/time.js";
import { mountCopying } from "./shell/copy.js";
import { mountHeader, showNode } from "./shell/header.js";
import { lock, mountRouter, refresh } from "./shell/router.js";

mountHeader();
mountCopying();
mountRouter();
watchNode({
  onStatus(status, set) {
    showNode(status, set);
    if (status instanceof ApiError && status.reason === "unauthorized") lock();
  },
  onChange: refresh,
});
setInterval(refreshAges, 1000);
