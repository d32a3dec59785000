// The list of every course: its search, its filter and its order.
(() => {
  const table = document.getElementById("course-list"), body = table.tBodies[0], rows = [...body.rows];
  const typed = document.getElementById("course"), onlyFull = document.getElementById("only-full");
  const plain = text => text.toLowerCase().normalize("NFD").replace(/[^\p{L}\p{N}]/gu, "");
  const names = new Map(rows.map(row => [row, plain(row.cells[0].textContent)]));
  const alphabet = new Intl.Collator(undefined, { numeric: true });

  function filter() {
    const words = typed.value.split(/\s+/).map(plain);
    for (const row of rows) {
      const matches = words.every(word => names.get(row).includes(word));
      row.hidden = !matches || (onlyFull.checked && !("full" in row.dataset));
    }
    const count = rows.filter(row => !row.hidden).length, all = rows.length.toLocaleString("en");
    const limits = [typed.value.trim() && `matching "${typed.value.trim()}"`, onlyFull.checked && "full"];
    document.getElementById("shown").textContent = limits.some(Boolean)
      ? `Showing ${count.toLocaleString("en")} of ${all}: ${limits.filter(Boolean).join(", ")}.`
      : `Showing all ${all}.`;
  }

  function sort(heading) {
    const column = heading.cellIndex, isNumber = "value" in rows[0].cells[column].dataset;
    const before = heading.getAttribute("aria-sort");
    const ascends = before ? before === "descending" : !isNumber;
    for (const other of table.tHead.rows[0].cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", ascends ? "ascending" : "descending");
    const key = row => isNumber ? Number(row.cells[column].dataset.value) : row.cells[column].textContent;
    const compare = isNumber ? (one, other) => (one > other) - (one < other) : alphabet.compare;
    rows.sort((one, other) => (ascends ? 1 : -1) * compare(key(one), key(other)));
    body.append(...rows);
  }

  for (const heading of table.tHead.rows[0].cells) heading.addEventListener("click", () => sort(heading));
  typed.addEventListener("input", filter);
  onlyFull.addEventListener("change", filter);
  filter();
})();
