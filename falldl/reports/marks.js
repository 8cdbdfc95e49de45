// Marks on the review page. They live in the browser's own storage, and leave it only as a file that the user saves.
const byId = (id) => document.getElementById(id);
const alarms = JSON.parse(byId("alarms").textContent);
const cards = [...document.querySelectorAll("figure.alarm")];
const LABEL_KEYS = { f: "fall", n: "adl", u: "", backspace: "", delete: "" };
const STEP_KEYS = { j: 1, arrowright: 1, k: -1, arrowleft: -1 };
const LEAST_IN_VIEW = 0.5; // of a card, or of the window if that is smaller
const changesMade = []; // for each change, its cards with their earlier labels
let current = null;

// By the alarm's content, so that its mark follows it to any page and path. The second is an earlier release's.
function storageKeys(card) {
  const { id, file, time_s, time } = alarms[card.id];
  return [`falldl-${id}`, JSON.stringify(["falldl", location.pathname, file, time_s, time])];
}

function withStorage(work) {
  try {
    return work(localStorage);
  } catch {
    byId("forgets").hidden = false;
    return null;
  }
}

function showMark(card, label) {
  card.dataset.mark = label;
  for (const button of card.querySelectorAll("button")) {
    if (button.value) button.setAttribute("aria-pressed", button.value === label);
  }
}

function showCount() {
  const count = (label) => cards.filter((card) => card.dataset.mark === label).length;
  const falls = count("fall"), others = count("adl");
  byId("marked").textContent = `${falls + others} of ${cards.length} marked, ${falls} as ${falls === 1 ? "a fall" : "falls"}`;
  byId("download").disabled = !(falls + others);
  byId("undo").disabled = !changesMade.length;
}

function restore() {
  const stored = (card) => withStorage((storage) => storageKeys(card).map((key) => storage.getItem(key)).find(Boolean));
  for (const card of cards) showMark(card, stored(card) || "");
  showCount();
}

function store(changes) {
  for (const [card, label] of changes) {
    const [key, earlier] = storageKeys(card);
    withStorage((storage) => [label ? storage.setItem(key, label) : storage.removeItem(key), storage.removeItem(earlier)]);
    for (const alike of cards) if (alarms[alike.id].id === alarms[card.id].id) showMark(alike, label);
  }
  showCount();
}

function mark(changes) {
  const real = changes.filter(([card, label]) => card.dataset.mark !== label);
  if (real.length) changesMade.push(real.map(([card]) => [card, card.dataset.mark]));
  store(real);
}

function undo() {
  const changes = changesMade.pop();
  if (!changes) return;
  store(changes);
  choose(changes[0][0]);
}

function isShown(card) {
  return card && getComputedStyle(card).display !== "none";
}

function isInView(card) {
  if (!isShown(card)) return false;
  const { top, bottom, height } = card.getBoundingClientRect();
  const ceiling = Math.max(0, document.querySelector(".filter").getBoundingClientRect().bottom);
  const seen = Math.min(bottom, innerHeight) - Math.max(top, ceiling);
  return seen > 0 && seen >= LEAST_IN_VIEW * Math.min(height, innerHeight - ceiling);
}

/** The outlined card if it can be seen, or else the first in view, an unmarked one if there is any. */
function cardInView() {
  const seen = isInView(current) ? [current] : cards.filter(isInView);
  return seen.find((card) => !card.dataset.mark) || seen[0];
}

function choose(card) {
  card?.focus({ preventScroll: true });
  card?.scrollIntoView({ block: "nearest" });
}

function step(from, by) {
  const shown = cards.filter((card) => card === from || isShown(card));
  choose(shown[shown.indexOf(from) + by] || from);
}

function onKey(key) {
  const card = cardInView();
  if (!card) return choose(cards.find((one) => isShown(one) && !one.dataset.mark) || cards.find(isShown));
  if (key in STEP_KEYS) return step(card, card === current ? STEP_KEYS[key] : 0);
  choose(card);
  mark([[card, LABEL_KEYS[key]]]);
  if (LABEL_KEYS[key]) step(card, 1);
}

/** Each download has a name of its own, or the browser would number it, and the commands would take an old one. */
function download() {
  const marks = cards.filter((card) => card.dataset.mark).map((card) => ({ ...alarms[card.id], label: card.dataset.mark }));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([toTable(marks)], { type: "text/csv" }));
  link.download = `marks-${new Date().toISOString().replace(/\D/g, "").slice(0, 14)}.csv`;
  link.click();
  const commands = byId("commands");
  commands.textContent = commands.textContent.replace(/--events marks(-\d+)?\.csv/, `--events ${link.download}`);
}

async function load({ target }) {
  const rows = fromTable(await target.files[0].text());
  target.value = "";
  if (!rows) return (byId("loaded").textContent = "That is no table of marks: it lacks the columns time_s and label.");
  const isLabelled = (row) => ["fall", "adl"].includes(row.label.toLowerCase());
  const found = rows.filter(isLabelled).map((row) => alarmsOf(row, alarms).map((id) => [byId(id), row.label.toLowerCase()]));
  const taken = found.filter((changes) => changes.length).length;
  mark(found.flat());
  const rest = taken < rows.length ? " The others fit no alarm on this page, or are neither fall nor adl." : "";
  byId("loaded").textContent = `${taken} of the file's ${rows.length} marks were loaded.${rest}`;
}

document.addEventListener("focusin", (event) => {
  const card = event.target.closest("figure.alarm");
  if (!card) return;
  current?.classList.remove("current");
  (current = card).classList.add("current");
});

document.addEventListener("click", (event) => {
  const button = event.target.closest("figure.alarm button");
  // Where marked cards are hidden, the second click of a double one lands on the next card.
  if (button && event.detail < 2) mark([[button.closest("figure"), button.value]]);
});

document.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  if (key === "z" && !event.repeat) return undo();
  if (event.ctrlKey || event.metaKey || event.altKey || !(key in LABEL_KEYS || key in STEP_KEYS)) return;
  event.preventDefault();
  if (key in STEP_KEYS || !event.repeat) onKey(key); // a key that is held would mark alarms that nobody has seen
});

byId("undo").addEventListener("click", undo);
byId("download").addEventListener("click", download);
byId("load").addEventListener("click", () => byId("file").click());
byId("file").addEventListener("change", load);
window.addEventListener("storage", restore); // the same page in another tab
restore();
