for (const figure of document.querySelectorAll("figure")) {
  const slider = figure.querySelector("input");
  const images = figure.querySelectorAll("img");
  const surfaces = figure.querySelectorAll(".surfaces");
  const show = () => {
    images.forEach((image, at) => (image.hidden = at !== slider.valueAsNumber));
    surfaces.forEach((lines, at) => lines.toggleAttribute("hidden", at !== slider.valueAsNumber));
    figure.querySelector("output").textContent = images[slider.valueAsNumber].alt;
  };
  const scroll = (event) => {
    event.preventDefault();
    slider.valueAsNumber += Math.sign(event.deltaY);
    show();
  };
  slider.addEventListener("input", show);
  figure.querySelector("div").addEventListener("wheel", scroll, { passive: false });
}
