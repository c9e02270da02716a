for (const figure of document.querySelectorAll(".replay")) {
  const slots = JSON.parse(figure.dataset.slots);
  const slider = figure.querySelector("input");
  const show = () => {
    const { at: [x, y], text, sends, seen } = slots[slider.value];
    figure.querySelector(".uav").setAttribute("transform", `translate(${x} ${y})`);
    figure.querySelector("output").value = text;
    figure.querySelectorAll(".device").forEach((device, index) => {
      device.classList.toggle("sends", sends[index] === "1");
      device.classList.toggle("blocked", seen[index] === "0");
      device.firstElementChild.setAttribute("x2", x);
      device.firstElementChild.setAttribute("y2", y);
    });
  };
  slider.addEventListener("input", show);
  show();
}
