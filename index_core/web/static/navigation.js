// Airflow shows these pages in a frame that may not navigate its parent, so the parent follows links to Airflow itself.
for (const link of document.querySelectorAll("a[data-airflow]")) {
  link.addEventListener("click", (click) => {
    if (parent === window) return;
    click.preventDefault();
    parent.history.pushState(null, "", link.href);
    parent.dispatchEvent(new parent.PopStateEvent("popstate"));
  });
}
