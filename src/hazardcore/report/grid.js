"use strict";
// Sorts, filters and extends each long table, from the data that grid.py put beside it.
for (const source of document.querySelectorAll(".grid > script")) {
  const grid = source.parentNode, data = JSON.parse(source.textContent);
  const body = grid.querySelector("tbody"), heads = [...grid.querySelectorAll("th")];
  const status = grid.querySelector(".status"), every = data.codes[0].map((_, row) => row);
  const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const folded = (text) => text.normalize("NFKC").toLowerCase();
  const searchable = data.texts.map((texts) => texts.map(folded));
  let order = every, limit = data.first;

  const tools = make("div", { className: "tools" });
  const search = make("input", { type: "search", placeholder: data.search, ariaLabel: data.search });
  tools.append(search);
  const choices = data.choices.map((column) => {
    const select = make("select"), label = make("label", { textContent: heads[column].textContent + " " });
    select.append(new Option(data.any, ""));
    for (const code of [...new Set(data.codes[column])].sort((a, b) => a - b)) {
      select.append(new Option(data.texts[column][code], code));
    }
    label.append(select);
    tools.append(label);
    return [column, select];
  });
  const more = make("button", { textContent: data.more }), all = make("button", { textContent: data.all });
  grid.prepend(tools);
  status.after(more, all);

  const show = () => {
    let rows = order;
    for (const [column, select] of choices) {
      const code = select.value;
      if (code) rows = rows.filter((row) => data.codes[column][row] === Number(code));
    }
    for (const word of folded(search.value).split(/[\s/]+/).filter(Boolean)) {
      const hits = searchable.map((texts) => texts.map((text) => text.includes(word)));
      rows = rows.filter((row) => hits.some((hit, column) => hit[data.codes[column][row]]));
    }
    const lines = document.createDocumentFragment();
    for (const row of rows.slice(0, limit)) {
      lines.appendChild(make("tr")).append(
        ...data.texts.map((texts, k) => make("td", { textContent: texts[data.codes[k][row]], className: data.styles[k] })),
      );
    }
    body.replaceChildren(lines);
    const counts = { shown: Math.min(limit, rows.length), matching: rows.length, rows: every.length };
    const sentence = rows.length < every.length ? data.filtered : data.shown;
    status.textContent = sentence.replace(/\{(\w+)\}/g, (_, name) => counts[name].toLocaleString("en"));
    more.hidden = all.hidden = rows.length <= limit;
  };

  heads.forEach((head, column) => {
    // A real button would print blank where the heading is repeated on a later page.
    const button = make("span", { textContent: head.textContent, role: "button", tabIndex: 0 });
    button.onkeydown = (event) => event.key === "Enter" && button.click();
    head.replaceChildren(button);
    head.onclick = () => {
      const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const codes = data.codes[column], dash = data.texts[column].indexOf(data.dash);
      order = [...order].sort((a, b) => (codes[a] === dash) - (codes[b] === dash) || sign * (codes[a] - codes[b]));
      show();
    };
  });
  tools.oninput = () => { limit = data.first; show(); };
  more.onclick = () => { limit *= 4; show(); };
  all.onclick = () => { limit = Infinity; show(); };
  show();
}

// Paper cannot unfold anything.
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach((details) => { details.open = true; });
  addEventListener("afterprint", () => folded.forEach((details) => { details.open = false; }), { once: true });
});
