// Inside Airflow the pages follow its light or dark mode, and outside it the system's.
try {
  if (parent !== window) {
    const theirs = parent.document.documentElement;
    const follow = () => {
      document.documentElement.style.colorScheme = theirs.classList.contains("dark") ? "dark" : "light";
      dispatchEvent(new Event("theme"));
    };
    new MutationObserver(follow).observe(theirs, { attributeFilter: ["class"] });
    follow();
  }
} catch {
  // The parent is of another origin, so the system's mode stands.
}
