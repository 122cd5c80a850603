// Search results quote a page's text, in which maths is still TeX. Make it readable, or omit it.
document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search === "undefined") return;
  // Of two pages that match equally well, a chapter comes before an exercise.
  Scorer.score = ([page, , , , score]) => score - page.startsWith("exercises/");
  const NAMES = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron " +
    "pi rho varsigma sigma tau upsilon phi chi psi omega";
  const letter = (command, name) => {
    const place = NAMES.split(" ").indexOf(name);
    return place < 0 ? command : String.fromCharCode(0x3b1 + place);
  };
  const readable = (tex) => {
    const text = tex.trim().slice(2, -2).replace(/\\(\w+)/g, letter).replace(/\^2\b/g, "²");
    return /[\\{}^_]/.test(text) ? "…" : text;
  };
  const plain = Search.htmlToText;
  Search.htmlToText = (page, anchor) => {
    const copy = new DOMParser().parseFromString(page, "text/html");
    const skipped = "div.math, .hs-launch, .hs-slider, details.hide, #jb-print-docs-body, .bd-header-article";
    copy.querySelectorAll(skipped).forEach((node) => node.remove());
    copy.querySelectorAll(".math").forEach((node) => (node.textContent = readable(node.textContent)));
    return plain(copy.documentElement.outerHTML, anchor);
  };
});
