// Fetch the page again every two seconds, change only what differs, and say when that fails.
const PAUSE_MS = 2000;
const STALE_MS = 5000;
const PATIENCE_MS = 30000;
const TICK_MS = 250;
const main = document.querySelector("main");

// One clock may stop while the machine sleeps, and the other may be set back.
const moment = () => ({ wall: Date.now(), steady: performance.now() });
const since = (then) => Math.max(Date.now() - then.wall, performance.now() - then.steady);

let read = { wall: Date.now() - performance.now(), steady: 0 }; // when these figures were asked for
let rested = moment(); // when the last request ended; null while one is out
let hasFailed = false;
let title = document.title;

function isSelected(node) {
  const selection = getSelection();
  const ranges = Array.from({ length: selection.rangeCount }, (_, i) => selection.getRangeAt(i));
  return ranges.some((range) => !range.collapsed && range.intersectsNode(node));
}

const isInUse = (node) => isSelected(node) || node.contains(document.activeElement);

// Mark a node that is out of date, and that stays because the reader is using it.
function hold(node) {
  const element = node instanceof Element ? node : node.parentElement;
  element.toggleAttribute("data-held", true);
}

const keyOf = (node) => node.dataset?.key || node.id || `${node.nodeName}.${node.className}`;

function update(node, fresh) {
  if (node instanceof Element) {
    updateAttributes(node, fresh);
    updateChildren(node, fresh);
  } else if (node.data !== fresh.data) {
    if (isSelected(node) && !node.parentElement.matches(".current")) hold(node);
    else node.data = fresh.data;
  }
}

function updateAttributes(element, fresh) {
  for (const name of element.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) element.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
}

function updateChildren(parent, fresh) {
  const spare = [...parent.childNodes];
  const wanted = [...fresh.childNodes].map((child) => {
    const index = spare.findIndex((node) => keyOf(node) === keyOf(child));
    if (index < 0) return child;
    const [node] = spare.splice(index, 1);
    update(node, child);
    return node;
  });
  for (const node of spare) {
    if (isInUse(node)) hold(node);
    else node.remove();
  }
  // A node that is moved loses its selection and focus, so the others go round one that is in use.
  let next = parent.firstChild;
  for (const node of wanted) {
    while (spare.includes(next)) next = next.nextSibling;
    const stays = node === next || (node.parentNode === parent && isInUse(node));
    if (stays) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

// Make a change, and scroll so that what the reader is using, or else sees first, stays put.
function keepingPlace(change) {
  const places = [...main.querySelectorAll("li, dl, h2, tbody tr, footer")]
    .map((element) => ({ element, box: element.getBoundingClientRect() }))
    .filter(({ box }) => scrollY > 0 && box.bottom > 0 && box.top < innerHeight);
  change();
  const left = places.filter(({ element }) => element.isConnected);
  const place = left.find(({ element }) => isInUse(element)) ?? left[0];
  const shift = place ? place.element.getBoundingClientRect().top - place.box.top : 0;
  if (Math.abs(shift) >= 1) scrollBy(0, shift);
}

async function refresh() {
  const asked = moment();
  rested = null;
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const fresh = new DOMParser().parseFromString(await reply.text(), "text/html");
    if (!reply.ok || !fresh.querySelector("main #verdict")) throw new Error("not the status page");
    keepingPlace(() => update(main, fresh.querySelector("main")));
    document.getElementById("held").hidden = !main.querySelector("[data-held]");
    title = fresh.title;
    read = asked;
    hasFailed = false;
  } catch {
    hasFailed = true;
  }
  rested = moment();
  showAge();
}

function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return `${Math.floor(seconds / 3600)} h`;
}

function showAge() {
  const isStale = hasFailed || since(read) > STALE_MS;
  const shown = isStale ? "Out of date · presorted" : title;
  if (document.title !== shown) document.title = shown;
  if (isStale) document.getElementById("age").textContent = duration(since(read) / 1000);
  document.getElementById("silence").hidden = !isStale;
}

function tick() {
  showAge();
  if (rested && since(rested) >= PAUSE_MS) refresh();
}

setInterval(tick, TICK_MS);
document.addEventListener("visibilitychange", tick);
document.addEventListener("resume", tick);
