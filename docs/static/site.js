// MathJax cannot break a formula, so shrink any that is wider than the page.
function fitFormulas() {
  for (const formula of document.querySelectorAll("article mjx-container")) {
    const box = formula.closest("div.math, td, p, li");
    formula.style.zoom = "";
    const excess = formula.querySelector("mjx-math").getBoundingClientRect().width / box.clientWidth;
    if (excess > 1) formula.style.zoom = 0.98 / excess;
  }
}

addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  fitFormulas();
  document.body.dataset.fitted = "yes";
});
addEventListener("resize", fitFormulas);
addEventListener("toggle", fitFormulas, true);
