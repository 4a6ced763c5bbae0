"use strict";

const replay = document.getElementById("replay");
if (replay) {
  const { colours, rounds, subjects } = JSON.parse(replay.dataset.frames);
  const [button, slider, output, choice] = ["button", "input", "output", "select"].map((s) => replay.querySelector(s));
  const nodes = replay.querySelectorAll(".node");
  const panels = replay.querySelectorAll(".subject");
  // The namespace is borrowed from the drawing, so that the page names no address at all.
  const cursor = document.createElementNS(nodes[0].namespaceURI, "path");
  cursor.setAttribute("class", "cursor");
  let timer = null;

  const show = () => {
    const frame = slider.valueAsNumber;
    const subject = subjects[choice.selectedIndex];
    const panel = panels[choice.selectedIndex];
    nodes.forEach((node, k) => node.setAttribute("fill", colours[subject.levels[frame].charCodeAt(k) - 97]));
    panels.forEach((other) => (other.hidden = other !== panel));
    cursor.setAttribute("d", subject.cursor[frame]);
    panel.querySelector("svg")?.append(cursor);
    panel.querySelector(".spread").textContent = subject.spread[frame];
    output.textContent = `round ${rounds[frame]}`;
  };

  const pause = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };

  const play = () => {
    if (slider.value === slider.max) slider.value = 0;
    button.textContent = "Pause";
    timer = setInterval(() => {
      slider.stepUp();
      show();
      if (slider.value === slider.max) pause();
    }, Math.min(300, 6000 / rounds.length));
  };

  button.addEventListener("click", () => (timer === null ? play() : pause()));
  slider.addEventListener("input", pause);
  replay.addEventListener("input", show);
  show();
}
