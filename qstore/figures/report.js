"use strict";
const slider = document.getElementById("level");
const levels = document.querySelectorAll(".level");

function showLevel() {
  const chosen = levels[slider.valueAsNumber];
  for (const level of levels) level.hidden = level !== chosen;
  document.getElementById("level-name").value = chosen.dataset.name;
  slider.setAttribute("aria-valuetext", chosen.dataset.name);
}

if (slider) {
  slider.addEventListener("input", showLevel);
  showLevel();
}
