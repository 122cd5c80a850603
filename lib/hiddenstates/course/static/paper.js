// Run on each page before it is printed to the PDF: keep the article alone, and unfold it.
async () => {
  const article = document.querySelector("article.bd-article");
  document.body.replaceChildren(article);
  article.querySelectorAll("details:not(.above-input)").forEach((fold) => (fold.open = true));
  article.querySelectorAll(".toggle-hidden").forEach((box) => box.classList.remove("toggle-hidden"));
  article.querySelector(".hs-launch")?.remove();
  for (const control of article.querySelectorAll(".hs-slider")) {
    const still = document.createElement("p");
    const [label, value] = ["label span", "output"].map((s) => control.querySelector(s).textContent);
    still.className = "hs-still";
    still.textContent = `A still of the slider, at ${label}: ${value}`;
    control.replaceWith(still);
  }
  // Each page names its own targets, and the names must differ once the pages are bound together.
  const page = location.pathname.split("/").slice(-2).join("-").replace(/\W/g, "-");
  for (const link of article.querySelectorAll('a[href^="#"]')) {
    link.setAttribute("href", `#${page}-${link.getAttribute("href").slice(1)}`);
  }
  article.querySelectorAll("[id]").forEach((node) => (node.id = `${page}-${node.id}`));
  await document.fonts.ready;
  const sections = [...article.querySelectorAll("section[id] > h2")];
  const words = (heading) => heading.innerText.replace(/#$/, "").trim();
  return [page, sections.map((heading) => [heading.parentNode.id, words(heading)])];
};
