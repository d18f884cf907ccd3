"""What people read: explanations, announcements, index files, factsheets and workbooks."""
