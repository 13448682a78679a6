import { watchNode } from "./data/pulse.js";
import { refreshAges } from "./format/time.js";
import { mountCopying } from "./shell/copy.js";
import { mountHeader, showNode } from "./shell/header.js";
import { mountRouter, refresh } from "./shell/router.js";

mountHeader();
mountCopying();
mountRouter();
watchNode({ onStatus: showNode, onChange: refresh });
setInterval(refreshAges, 1000);
