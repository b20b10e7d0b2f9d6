// Not a module, so that it runs before the first paint: a white flash spoils night vision.
document.documentElement.dataset.theme =
  localStorage.getItem("surefix.theme") ??
  (matchMedia("(prefers-color-scheme: dark)").matches ? "night" : "day");
document.documentElement.style.setProperty("--dimmer", localStorage.getItem("surefix.dimmer") ?? 1);
