// Sorting, filtering and forms. The pages work without it.
(() => {
  const each = (selector, act) => document.querySelectorAll(selector).forEach(act);
  const order = new Intl.Collator("en", { numeric: true });

  // Each <tbody> is sorted by itself, so that indexes that are not launched stay last. Blanks go last either way.
  each("table[data-sortable] th", (header) => {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: header.textContent });
    header.replaceChildren(button);
    button.addEventListener("click", () => {
      const table = header.closest("table");
      const sign = header.ariaSort === "ascending" ? -1 : 1;
      for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
      header.ariaSort = sign > 0 ? "ascending" : "descending";
      const key = ({ dataset, textContent }) => (dataset.value ? Number(dataset.value) : "value" in dataset ? "" : textContent.trim());
      const compare = ([a], [b]) => (a === "") - (b === "") || sign * (typeof a === "number" ? a - b : order.compare(a, b));
      for (const body of table.tBodies) {
        const keyed = [...body.rows].map((row) => [key(row.cells[header.cellIndex]), row]);
        body.replaceChildren(...keyed.sort(compare).map(([, row]) => row));
      }
    });
  });

  // A field can be filled before this script has arrived, so each handler also runs once now.
  const follow = (field, event, act) => {
    field.addEventListener(event, act);
    act();
  };

  each("input[data-filter]", (box) =>
    follow(box, "input", () => {
      const words = box.value.toLowerCase().split(/\s+/);
      each(`#${box.dataset.filter} tbody tr`, (row) => {
        const text = row.textContent.toLowerCase();
        row.hidden = !words.every((word) => text.includes(word));
      });
    }));

  each("[data-back]", (button) => button.addEventListener("click", () => history.back()));
  each("[data-submits]", (input) => follow(input, "change", () => input.value && input.form.requestSubmit()));
  each("[data-repeat]", (button) =>
    button.addEventListener("click", () => {
      const last = [...button.form.querySelectorAll("[data-repeats]")].at(-1);
      last.after(last.cloneNode(true));
      Object.assign(last.nextElementSibling.querySelector("input"), { value: "" }).focus();
    }));

  // A rerun or a restatement takes a while, and a second click must not send it twice.
  each("form[method=post]", (form) =>
    form.addEventListener("submit", (event) => {
      if (form.ariaBusy) event.preventDefault();
      form.ariaBusy = "true";
    }));
  addEventListener("pageshow", () => each("form", (form) => (form.ariaBusy = null)));

  // After "Go back" the browser restores what was typed, but folds away the part of the page that holds it.
  addEventListener("pageshow", () =>
    setTimeout(() =>
      each("details :is(input:not([type=hidden], [type=checkbox], [type=radio]), textarea)", (field) => {
        if (field.value !== field.defaultValue) field.closest("details").open = true;
      })));

  each("[data-watch]", ({ dataset }) => {
    const asking = setInterval(async () => {
      const answer = await fetch(dataset.watch);
      if (answer.ok && (await answer.json())) return;
      clearInterval(asking);
      location.reload();
    }, 3000);
  });
})();
