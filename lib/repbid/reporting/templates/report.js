const filter = document.getElementById("filter");
const folds = [...document.querySelectorAll("[data-holds]")];
const startsOpen = new Set(folds.filter((fold) => fold.open));

function applyFilter() {
  const wanted = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
  const matches = (text) => wanted.every((word) => text.toLowerCase().includes(word));
  for (const row of document.querySelectorAll("[data-find]")) row.hidden = !matches(row.dataset.find);
  for (const fold of folds) {
    fold.hidden = !matches(fold.dataset.holds) && !fold.querySelector("[data-find]:not([hidden])");
  }
  // Unfolding hundreds of charts at each key press would stall the page.
  const few = folds.filter((fold) => !fold.hidden).length <= 12;
  for (const fold of folds) fold.open = startsOpen.has(fold) || (few && wanted.length > 0);
}

function unfoldTarget() {
  let fold = document.getElementById(location.hash.slice(1));
  const target = fold;
  while ((fold = fold?.parentElement.closest("details"))) fold.open = true;
  target?.scrollIntoView({ block: "center" });
}

filter.hidden = false;
filter.addEventListener("input", applyFilter);
addEventListener("hashchange", unfoldTarget);
unfoldTarget();
