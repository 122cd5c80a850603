// Starts a deck once its maths is set, and each slide's words have been fitted to it.
window.addEventListener("load", async () => {
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;

  // A long box or function may shrink, to 24 pixels. Beyond that, the slide needs cutting.
  const spills = (box) =>
    box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1;
  for (const body of document.querySelectorAll(".slides .body")) {
    let size = parseFloat(getComputedStyle(body).fontSize);
    while (size > 24 && spills(body)) body.style.fontSize = `${(size -= 2)}px`;
  }

  const slide = (by) => () => {
    const input = Reveal.getCurrentSlide().querySelector(".hs-slider input");
    input?.stepUp(by);
    input?.dispatchEvent(new Event("input"));
  };
  // A slider that kept the focus would take the clicker's keys.
  for (const input of document.querySelectorAll(".hs-slider input")) {
    input.addEventListener("focus", () => setTimeout(() => input.blur()));
  }
  const hint = () => (document.querySelector(".keys").hidden = !Reveal.isFirstSlide());
  Reveal.on("slidechanged", hint);
  await Reveal.initialize({
    width: 1280, height: 720, margin: 0, center: false, display: "flex", transition: "none",
    hash: true, slideNumber: "c/t", controls: false,
    scrollActivationWidth: null, pdfSeparateFragments: false, pdfMaxPagesPerSlide: 1,
    keyboard: { 38: slide(1), 40: slide(-1) }, plugins: [RevealNotes],
  });
  hint();
});
